name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  build:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with: { deno-version: 2.9.6 }
      - uses: actions/setup-node@v4
        with: { node-version: 20 }
      - name: The tag is the version
        run: test "$(deno task -q hammerfs --version)" = "hammerfs ${GITHUB_REF_NAME#v}"
      - run: deno task test:bundle
      - run: deno task test:package
      - run: deno task release
      - uses: actions/upload-artifact@v4
        with: { name: release, path: dist/release/, if-no-files-found: error }

  smoke:
    needs: build
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-24.04, executable: hammerfs-linux-x64 }
          - { runner: ubuntu-24.04-arm, executable: hammerfs-linux-arm64 }
          - { runner: macos-15-intel, executable: hammerfs-macos-x64 }
          - { runner: macos-15, executable: hammerfs-macos-arm64 }
          - { runner: windows-2025, executable: hammerfs-windows-x64.exe }
    runs-on: ${{ matrix.runner }}
    env:
      HAMMERFS_EXECUTABLE: release/${{ matrix.executable }}
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with: { deno-version: 2.9.6 }
      - uses: actions/download-artifact@v4
        with: { name: release, path: release }
      # An artifact keeps no modes.
      - run: chmod +x "$HAMMERFS_EXECUTABLE"
      - run: deno test -A --no-check tests/package/executable_test.js

  publish:
    needs: smoke
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with: { name: release }
      - run: sha256sum --check SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes hammerfs* SHA256SUMS
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
