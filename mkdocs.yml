site_name: fabgym
strict: true
use_directory_urls: false  # so that the site works from a folder, without a server
hooks: [docs/site/hooks.py]
exclude_docs: |
  site/*.py
  __pycache__/
extra_css: [site/style.css]
validation:
  omitted_files: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.tabs, toc.integrate, content.code.copy, search.highlight]

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 2}

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_", "!^model_"]
            heading_level: 2
            inherited_members: false
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home:
      - index.md
      - leaderboard.md
      - upgrading.md
      - contributing.md
  - Tutorials:
      - tutorials/first-controller.md
      - tutorials/first-agent.md
      - tutorials/first-rule.md
  - Guides:
      - Judging policies:
          - guides/benchmarking.md
          - guides/suite.md
          - guides/ranges.md
          - guides/clusters.md
          - guides/agents.md
          - guides/extending.md
      - A real tool:
          - guides/tool-logs.md
          - guides/twin.md
          - guides/live-control.md
      - A fab:
          - guides/simulation.md
          - guides/smt2020.md
          - guides/rules.md
          - guides/limits-and-lines.md
          - guides/what-if.md
          - guides/lot-history.md
          - guides/forecast.md
          - guides/release-or-dispatching.md
          - guides/cycle-time.md
  - Reference:
      - Environments:
          - reference/environments/index.md
          - reference/environments/RunToRun.md
          - reference/environments/RunToRunCyclic.md
          - reference/environments/RunToRunHighMix.md
          - reference/environments/RunToRunModule.md
          - reference/environments/ControlWafers.md
          - reference/environments/MiniFab.md
          - reference/environments/FabRelease.md
          - reference/environments/MiniFabDispatch.md
          - reference/environments/FabDispatch.md
          - reference/environments/FoundryDispatch.md
          - reference/environments/Workcenter.md
      - Plants and controllers:
          - reference/run-to-run.md
          - reference/process-module.md
          - reference/control-wafers.md
          - reference/release-control.md
          - reference/dispatching.md
          - reference/workcenter.md
      - reference/commands.md
      - File formats:
          - reference/formats.md
          - reference/fab-files.md
          - reference/workbooks.md
          - reference/files.md
      - Python API:
          - reference/api.md  # the hooks add a page for each module
      - reference/performance.md
  - Background:
      - background/glossary.md
      - background/statistics.md
      - architecture.md
      - engine.md
      - background/intel-mini-fab.md
      - The papers:
          - background/papers/verdicts.md
          - background/papers/zheng.md
          - background/papers/chung.md
          - background/papers/tolboom.md
          - background/papers/yang.md
          - background/papers/dai-gluzman.md
