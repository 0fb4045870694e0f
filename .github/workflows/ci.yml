name: ci

on:
  pull_request:
  push:
    branches: [main]

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with: { node-version: 20 }
      # As root, the script installs the outside tools, and the tests of mounts and devices run.
      - run: |
          sudo git config --system --add safe.directory '*'
          sudo env "PATH=$PATH" bash .ci/run
