import pytest
import qiskit_ibm_runtime

from tests.experiment.service import MODEL, Service


@pytest.fixture
def service(monkeypatch):
    service = Service(MODEL)
    monkeypatch.setattr(qiskit_ibm_runtime, "SamplerV2", service.sampler)
    return service
