import pytest


def pytest_addoption(parser):
    parser.addoption(
        "--exhaustive", action="store_true", help="also price the slow reference contracts"
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "exhaustive: runs only with --exhaustive")


def pytest_runtest_setup(item):
    if item.get_closest_marker("exhaustive") and not item.config.getoption("--exhaustive"):
        pytest.skip("slow; pass --exhaustive")
