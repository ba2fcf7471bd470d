"""Which kind of backend it is: one that is paid for, or one that runs here."""

from qiskit.providers import BackendV2


def needs_sampler(backend: BackendV2) -> bool:
    """Whether the backend is one of IBM's devices, which run only through a sampler.

    Any other is run directly. On those the runtime's sampler is slow, gives every circuit the
    same random stream when seeded, and may swap the backend for a plain Aer model.
    """
    return is_a(backend, "IBMBackend")


def is_simulator(backend: BackendV2) -> bool:
    """Whether the backend is surely no device, nor a snapshot on which a run is rehearsed."""
    return is_a(backend, "AerBackend", "BasicSimulator")


def is_local(backend: BackendV2) -> bool:
    """Whether it surely runs on this machine, so that nothing is paid."""
    snapshot = is_a(backend, "FakeBackendV2", "GenericBackendV2")
    return (snapshot or is_simulator(backend)) and not needs_sampler(backend)


def same_device(first: BackendV2, second: BackendV2) -> bool:
    """Whether two backends are one device, or a device and its snapshot."""
    return (
        len({each.name.removeprefix("fake_").removeprefix("ibm_") for each in (first, second)}) == 1
    )


def is_a(backend: BackendV2, *names: str) -> bool:
    """Ask by name, so that no provider has to be imported."""
    return any(kind.__name__ in names for kind in type(backend).__mro__)
