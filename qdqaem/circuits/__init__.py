"""Qiskit circuit builders."""
