site_name: camtwin
site_description: A camera in software
strict: true
# The pages then also open without a server. Only the search needs one.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Contents: index.md
  - tutorial.md
  - How to:
      - how-to/develop.md
      - how-to/new-sensor.md
      - how-to/raspberry-pi.md
      - how-to/studio.md
      - how-to/measure.md
      - how-to/simulate.md
      - how-to/scenes.md
      - how-to/augment.md
      - how-to/video.md
      - how-to/tune.md
      - how-to/score.md
      - how-to/own-stage.md
      - how-to/firmware.md
      - how-to/vision.md
      - how-to/batches.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/stages.md
      - reference/algorithms.md
      - reference/operations.md
      - reference/cameras.md
      - reference/scenes.md
      - reference/files.md
      - reference/pipelines.md
      - reference/formats.md
  - Models and evidence:
      - models/simulator.md
      - models/infrared.md
      - models/isp.md
      - models/firmware.md
      - models/scores.md
      - figures.md
      - architecture.md
