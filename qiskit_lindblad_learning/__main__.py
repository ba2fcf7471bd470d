"""Learn three simulated, flawed qubits, and print the planted values beside the learned ones."""

from qiskit.quantum_info import SparsePauliOp

from . import Lindbladian, LindbladianLearningExperiment, LindbladianSimulator, SlowNoise


def main() -> None:
    """Run the default experiment on the built-in simulator."""
    planted = Lindbladian.from_device(
        3,
        t1=[150e-6, 210e-6, 120e-6],
        t2=[110e-6, 160e-6, 90e-6],
        detuning=[2e3, -3e3, 1e3],
        zz={(0, 1): 5e3, (1, 2): 3e3},
    ) + Lindbladian.from_operators(jump_operators=[(1e3, SparsePauliOp(["IIZ", "IZI"]))])
    splitting = 8e3
    planted += Lindbladian(slow_noise=SlowNoise(parity={2: splitting}))
    backend = LindbladianSimulator(planted, readout_error=(0.01, 0.02), seed_simulator=1)
    experiment = LindbladianLearningExperiment([0, 1, 2], backend, seed=1)
    experiment.analysis.set_options(plot=False)
    print("Simulating a million shots on three qubits ...")
    data = experiment.run().block_for_results()
    rows = data.analysis_results(dataframe=True).set_index("name")

    truth: dict[str, complex] = {f"h_{a}": value for a, value in planted.h.items()}
    truth |= {f"gamma_{b}_{c}": value for (b, c), value in planted.gamma.items() if b <= c}
    print(f"\n{'row':22}{'planted':>9}{'learned':>9}{'error':>8}")
    for name, value in truth.items():
        row = rows.loc[name]
        learned = complex(getattr(row.value, "nominal_value", row.value))
        error = row.stderr
        if value.imag:
            name, value, learned, error = f"Im {name}", value.imag, learned.imag, row.stderr_imag
        print(f"{name:22}{value.real:9.0f}{learned.real:9.0f}{error:8.0f} {row.unit}")
    beat = rows.loc["parity_splitting"].iloc[2].value
    print(f"{'parity_splitting of 2':22}{splitting:9.0f}{beat.n:9.0f}{beat.s:8.0f} Hz")
    print(f"\n{data.artifacts('summary').data}")


if __name__ == "__main__":
    main()
