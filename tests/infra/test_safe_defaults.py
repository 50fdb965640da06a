import re

import pytest

from tests.infra.manifests import (
    INFRA,
    compose,
    compose_processes,
    image_variables,
    kubernetes_processes,
    pods,
    resources,
)

SECRET = re.compile("PASSWORD|AUTH_STRING|ACCESS_KEY|SIGNING_KEY|CONNECTION_URL|WEBHOOK")
each_stack = pytest.mark.parametrize("stack", [compose_processes, kubernetes_processes])


def test_the_image_runs_as_a_numbered_user_with_telemetry_off():
    assert re.findall("^USER (.*)", (INFRA / "Dockerfile").read_text(), re.MULTILINE) == ["10001:10001"]
    variables = image_variables()
    assert (variables["DO_NOT_TRACK"], variables["PREFECT_SERVER_ANALYTICS_ENABLED"]) == ("1", "false")
    assert "-master.telemetry=false" in compose()["services"]["s3"]["command"]


def test_compose_publishes_only_the_ui_the_reports_and_s3_and_only_on_loopback():
    services = compose()["services"].values()
    assert sorted(port for service in services for port in service.get("ports", [])) == [
        "127.0.0.1:4200:4200",
        "127.0.0.1:4201:4201",
        "127.0.0.1:8333:8333",
    ]


@pytest.mark.parametrize(("name", "neighbours"), [("scheduler", {"runner", "worker"}), ("postgres", {"prefect"})])
def test_compose_hides_the_scheduler_and_the_database(name, neighbours):
    stack = compose()
    (network,) = stack["services"][name]["networks"]
    assert stack["networks"][network]["internal"]
    members = {other for other, service in stack["services"].items() if network in service.get("networks", [])}
    assert members == {name, *neighbours}


def test_compose_refuses_to_start_without_each_secret():
    required = set()
    for service in compose()["services"].values():
        for name, value in service.get("environment", {}).items():
            if SECRET.search(name) and value is not None:
                required.add(re.fullmatch(r"\$\{(\w+):\?[^}]+\}", value)[1])
    example = re.findall(r"^(\w+)=(.*)", (INFRA / ".env.example").read_text(), re.MULTILINE)
    assert dict(example) == dict.fromkeys(required, "")


@each_stack
def test_no_secret_has_a_value_in_the_files(stack):
    values = [value for each in stack(True).values() for name, value in each.variables.items() if SECRET.search(name)]
    assert set(values) == {None}


@each_stack
def test_the_prefect_server_demands_a_login_and_checks_the_origin(stack):
    server, runner = stack(False)["prefect"].variables, stack(False)["runner"].variables
    assert "PREFECT_SERVER_API_AUTH_STRING" in server
    assert "PREFECT_API_AUTH_STRING" in runner
    assert server["PREFECT_SERVER_API_CSRF_PROTECTION_ENABLED"] == "true"
    assert server["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"] == "http://127.0.0.1:4200"


@pytest.mark.parametrize("name", pods())
def test_pods_meet_the_restricted_security_standard(name):
    pod = pods()[name]
    assert pod["securityContext"]["runAsNonRoot"]
    assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
    assert pod["automountServiceAccountToken"] is False
    assert pod["containers"][0]["securityContext"] == {
        "allowPrivilegeEscalation": False,
        "readOnlyRootFilesystem": True,
        "capabilities": {"drop": ["ALL"]},
    }
    assert {mount["name"] for mount in pod["containers"][0]["volumeMounts"]} == {
        each["name"] for each in pod["volumes"]
    }


def test_kubernetes_opens_nothing_outside_the_cluster():
    (cluster,) = resources("DaskCluster")
    services = [cluster["spec"]["scheduler"]["service"], *(service["spec"] for service in resources("Service"))]
    assert {service.get("type", "ClusterIP") for service in services} == {"ClusterIP"}
    assert {"podSelector": {}, "policyTypes": ["Ingress"]} in [policy["spec"] for policy in resources("NetworkPolicy")]
