"""Every run option either reaches the backend, or is refused before anything is submitted."""

import copy
import difflib
import inspect
import warnings
from collections.abc import Mapping
from typing import Any

from qiskit.providers import BackendV2

from ...algebra import checks
from .backends import is_local, is_simulator, same_device

#: Only IBM's service honours these, and a composite experiment would drop them.
OF_THE_SERVICE = ("dry_run", "max_execution_time", "job_tags")

# Where each lies among a runtime sampler's options.
_ON_THE_SAMPLER = {
    "rep_delay": "execution",
    "init_qubits": "execution",
    "job_tags": "environment",
    "max_execution_time": "",
    "seed_simulator": "simulator",
    "noise_model": "simulator",
}

# A sampler takes the shots with the circuits, and always returns each shot's classified outcome.
_KNOWN = ("shots", "meas_level", "meas_return", "memory", "dry_run", *_ON_THE_SAMPLER)

# Drawing this many shots one by one takes hours, and their outcomes fill the memory.
_MAX_LOCAL_SHOTS = 10**9


def given(options: Any) -> dict[str, Any]:
    """Return the run options that are set."""
    return {name: value for name, value in vars(options).items() if value is not None}


def check_sampler(sampler: Any, passed: BackendV2 | None, own: BackendV2 | None) -> None:
    """Refuse a sampler that would run on another device than the one that was named."""
    theirs = getattr(sampler, "_backend", None)
    if not isinstance(theirs, BackendV2):
        raise ValueError(f"sampler must be a sampler of a backend, got {sampler!r}")
    named = passed or (None if own is None or (is_local(own) and is_simulator(own)) else own)
    if named is not None and not is_local(theirs) and not same_device(named, theirs):
        raise ValueError(
            f"sampler must run on the backend {named.name!r}, got one for {theirs.name!r}. To run "
            "there, pass that backend too."
        )


def of_sampler(sampler: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the run options that follow from what the user set on a runtime sampler."""
    if not _is_runtime(sampler):
        return {}
    theirs = sampler.options
    # Newer samplers report 4096 shots if none were set, and older ones a placeholder.
    chosen = "default_shots" in getattr(theirs, "model_fields_set", ["default_shots"])
    found = {"shots": chosen and theirs.default_shots, "rep_delay": theirs.execution.rep_delay}
    numbers = {n: v for n, v in found.items() if isinstance(v, int | float) and v is not False}
    return {name: value for name, value in numbers.items() if name not in options}


def check_values(
    options: Mapping[str, Any], backend: BackendV2, total_shots: int, direct: bool
) -> None:
    """Refuse values that would spoil the run, by whichever route it goes."""
    if (level := options.get("meas_level", 2)) != 2:
        raise ValueError(f"meas_level must be 2, since the analysis needs counts, got {level!r}")
    if not isinstance(options.get("dry_run", False), bool):
        raise ValueError(f"dry_run must be True or False, got {options['dry_run']!r}")
    if "max_execution_time" in options:
        checks.positive("max_execution_time", options["max_execution_time"])
    tags = options.get("job_tags", [])
    if not isinstance(tags, list | tuple) or not all(isinstance(tag, str) for tag in tags):
        raise ValueError(f"job_tags must be a list of strings, got {tags!r}")
    limits = None if is_local(backend) else getattr(backend, "rep_delay_range", None)
    if limits and not limits[0] <= options.get("rep_delay", limits[0]) <= limits[1]:
        raise ValueError(
            f"rep_delay must be from {limits[0]:g} to {limits[1]:g} s on {backend.name}, got "
            f"{options['rep_delay']!r}"
        )
    at_once = direct and hasattr(backend, "lindbladian")
    if is_local(backend) and not at_once and total_shots >= _MAX_LOCAL_SHOTS:
        raise ValueError(
            f"shots must add up to less than {_MAX_LOCAL_SHOTS:,} where each is simulated alone, "
            f"got {total_shots:,}. forecast() gives the error bars of any number, and a "
            "LindbladianSimulator without a sampler draws counts at once."
        )
    if options.get("init_qubits") is False:
        _warn("init_qubits=False", "a shot does not start from 0")


def for_backend(options: Mapping[str, Any], backend: BackendV2) -> dict[str, Any]:
    """Return the options of ``backend.run``.

    Providers take options that they do not list, so only a likely slip is refused there.
    """
    listed = {*(backend.options or ()), *inspect.signature(backend.run).parameters}
    # Aer lists all that it takes, and drops the rest without a word.
    complete = is_local(backend) and "noise_model" in listed
    for name in options.keys() - listed - {*_KNOWN}:
        if complete or difflib.get_close_matches(name, [*_KNOWN, *listed], cutoff=0.8):
            _refuse_name(name, {*_KNOWN, *listed})
    dropped = {name for name in OF_THE_SERVICE if name in options and name not in listed}
    for name in dropped:
        _check_unneeded(name, options[name], backend)
    return {name: value for name, value in options.items() if name not in dropped}


def configured_sampler(sampler: Any, options: Mapping[str, Any], backend: BackendV2) -> Any:
    """Return a sampler with these options. The user's own is left as it is."""
    for name in options.keys() - {*_KNOWN}:
        _refuse_name(name, {*_KNOWN})
    if sampler is None:
        from qiskit_ibm_runtime import SamplerV2  # It is slow to import.

        sampler = SamplerV2(backend)
    if is_local(backend) or "dry_run" not in inspect.signature(sampler.run).parameters:
        _check_unneeded("dry_run", options.get("dry_run"), backend)
    for name in options.keys() & _ON_THE_SAMPLER.keys():
        simulating = _ON_THE_SAMPLER[name] == "simulator"
        if not _is_runtime(sampler) or (simulating and not is_local(backend)):
            _check_unneeded(name, options[name], backend)
    if not _is_runtime(sampler):
        return sampler
    _check_settings(sampler.options)
    own = [*(sampler.options.environment.job_tags or ()), *options.get("job_tags", ())]
    return with_options(sampler, {**options, "job_tags": own})


def with_options(sampler: Any, options: Mapping[str, Any]) -> Any:
    """Return a copy of a runtime sampler with some run options set on it."""
    if not _is_runtime(sampler):
        return sampler
    twin = copy.copy(sampler)
    # Older samplers have no setter for their options.
    setattr(
        twin,
        "_options" if hasattr(sampler, "_options") else "options",
        copy.deepcopy(sampler.options),
    )
    for name in options.keys() & _ON_THE_SAMPLER.keys():
        group = _ON_THE_SAMPLER[name]
        setattr(getattr(twin.options, group) if group else twin.options, name, options[name])
    return twin


def tagged(sampler: Any, tags: list[str]) -> Any:
    """Return a copy of a runtime sampler whose jobs get these tags too."""
    own = _is_runtime(sampler) and sampler.options.environment.job_tags
    return with_options(sampler, {"job_tags": list(dict.fromkeys([*(own or ()), *tags]))})


def shared_cap(cap: float, seconds: list[float]) -> list[int]:
    """Share a run's ``max_execution_time`` among jobs of these lengths. The service caps each."""
    if (spare := int(cap) - len(seconds)) < 0:
        raise ValueError(
            f"max_execution_time must give each of {len(seconds)} jobs a second, got {cap!r}"
        )
    if sum(seconds) > cap:
        warnings.warn(
            f"this run will hold the device for about {sum(seconds):.0f} s, and is cut off at "
            f"max_execution_time={cap:g}. A job that is cut off is paid for and gives no counts.",
            stacklevel=2,
        )
    return [1 + int(spare * (each / sum(seconds))) for each in seconds]


def _is_runtime(sampler: Any) -> bool:
    return hasattr(getattr(sampler, "options", None), "execution")


def _refuse_name(name: str, known: set[str]) -> None:
    close = difflib.get_close_matches(name, known, 1)
    raise ValueError(
        f"run options must be among {', '.join(_KNOWN)} or the backend's own, got {name!r}."
        + "".join(f" Did you mean {each!r}?" for each in close)
    )


def _check_unneeded(name: str, value: Any, backend: BackendV2) -> None:
    """An option cannot be passed on. A rehearsal may go without it, unless it forbids running."""
    if name == "dry_run" and value:
        raise ValueError(
            "dry_run needs a device of IBM's and qiskit-ibm-runtime 0.51 or later, got the backend "
            f"{backend.name!r}. Nothing was run. forecast() gives the device time on any backend."
        )
    if name != "dry_run" and not is_local(backend):
        raise ValueError(
            f"{name} cannot be passed on to the backend {backend.name!r}, got {value!r}"
        )


def _check_settings(options: Any) -> None:
    if isinstance(kind := options.execution.meas_type, str) and kind != "classified":
        raise ValueError(f"the sampler's meas_type must be 'classified', got {kind!r}")
    if options.dynamical_decoupling.enable is True:
        _warn("the sampler's dynamical decoupling", "pulses are added to every delay")
    if options.twirling.enable_gates is True or options.twirling.enable_measure is True:
        _warn("the sampler's twirling", "random pulses are added and the shots are rounded")
    if options.execution.init_qubits is False:
        _warn(
            "the sampler's init_qubits=False", "there is no reset, and a shot does not start from 0"
        )


def _warn(setting: str, effect: str) -> None:
    warnings.warn(
        f"with {setting}, {effect}. The analysis does not know of that, so its results will not "
        "be those of the circuits as planned.",
        stacklevel=2,
    )
