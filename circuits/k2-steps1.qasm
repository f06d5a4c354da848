OPENQASM 3.0;
// {"format_version": 2, "n_components": 2, "mixer": "ring", "formula": "filtered", "steps": 1, "order": 2, "ancillas": "fresh", "backend": null, "qubits": 2, "depth": 6, "two_qubit_gates": 1, "parameters": 3, "kept_outcomes": [0, 1], "decoding": "weight k is proportional to the count of kept_outcomes[k] times state_factors[k] = ((1 - exp(-x))/x)**2 with x = 0.5*beta*gap, or 1 at x = 0, where gap is the energy of state k less the lowest; discard all other outcomes", "point": {"energies": [0.4, 0.0], "beta": 1.0, "gamma": 1.2, "state_factors": [0.8214634969918895, 1.0], "log_scale": 3.7293309759054285, "kept_share": 0.500950493958189, "weights": [0.44662796669632626, 0.5533720333036737], "log_partition": 2.945440062627117}}
include "stdgates.inc";
bit[2] outcome;
qubit[1] state;
qubit[1] ancilla;
ry(1.6722877526663633) state[0];
s state[0];
h state[0];
ry(3.0979785076716033) ancilla[0];
cx state[0], ancilla[0];
h state[0];
ry(-0.043614145918189795) ancilla[0];
outcome[0] = measure state[0];
outcome[1] = measure ancilla[0];
