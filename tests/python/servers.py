def use_server(service, monkeypatch):
    """Set the tests' service up as the group's server, for one test."""
    monkeypatch.setenv("BOOTFIT_URL", service.url)
    monkeypatch.setenv("BOOTFIT_TOKEN", service.token)
