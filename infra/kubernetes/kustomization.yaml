apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: priceopt
resources:
  - namespace.yaml
  - settings.yaml
  - network.yaml
  - prefect.yaml
  - dask.yaml
  - runner.yaml
  # - dask-tls.yaml
images:
  - name: priceopt
    newName: registry.example.com/priceopt
    newTag: 1.1.0
