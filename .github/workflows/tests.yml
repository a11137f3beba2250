name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  everything:
    # Debian, since Ubuntu ships its browsers as snaps.
    runs-on: ubuntu-latest
    container: python:3.11-bookworm
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run

  quick:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, start: ./hindcast.sh }
          - { os: macos-latest, start: ./hindcast.sh }
          - { os: macos-15-intel, start: ./hindcast.sh }
          - { os: windows-latest, start: .\hindcast.cmd }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    env:
      PYTHON: python
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: ${{ matrix.start }} test --quick
      - run: ${{ matrix.start }} test tests/test_packaging.py tests/test_examples.py
