OPENQASM 3.0;
// {"format_version": 1, "n_components": 2, "mixer": "ring", "steps": 1, "order": 2, "ancillas": "fresh", "backend": null, "qubits": 2, "depth": 6, "two_qubit_gates": 1, "parameters": 3, "kept_outcomes": [0, 1], "point": {"energies": [0.4, 0.0], "beta": 1.0, "gamma": 1.2, "state_factors": [0.8187307530779817, 1.0], "log_scale": 2.9981388693815916, "kept_share": 0.5041148735245098, "weights": [0.44130305735507724, 0.5586969426449226], "log_partition": 2.2199654689572452}}
include "stdgates.inc";
bit[2] outcome;
qubit[1] state;
qubit[1] ancilla;
ry(1.6706300755883834) state[0];
s state[0];
h state[0];
ry(3.0507498062462908) ancilla[0];
cx state[0], ancilla[0];
h state[0];
ry(-0.09084284734350212) ancilla[0];
outcome[0] = measure state[0];
outcome[1] = measure ancilla[0];
