site_name: priceopt
site_description: Decides each week which shelf prices a grocer should change, and to what.
strict: true
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

plugins: [search]
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true}}]

nav:
  - index.md
  - tutorial.md
  - Guides:
      - guides/cost-list.md
      - guides/new-product.md
      - guides/discounter.md
      - guides/weekly-review.md
      - guides/prove-profit.md
      - guides/bad-week.md
  - Background:
      - background/year.md
      - background/demand.md
      - background/solver.md
      - background/design.md
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/columns.md
      - reference/glossary.md
      - Your data:
          - reference/inputs.md
          - reference/products.md
          - reference/sales.md
          - reference/sales-history.md
      - Prices:
          - reference/rules.md
          - reference/range.md
          - reference/safeguards.md
          - reference/compare.md
          - reference/pilot.md
          - reference/python.md
      - From plan to shelf:
          - reference/report.md
          - reference/decisions.md
          - reference/approval.md
          - reference/publishing.md
          - reference/feeds.md
          - reference/delivery.md
      - Running it:
          - reference/operations.md
          - reference/deployment.md
          - reference/benchmarks.md
  - upgrading.md
  - contributing.md
