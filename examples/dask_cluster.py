"""Fit a Dask frame on a cluster, and label its rows lazily. Needs the dask extra."""

import dask.array as da
import dask.dataframe as dd
from distributed import Client

import qdqaem


def main() -> None:
    # Client("tcp://HOST:8786") joins a cluster of your own. Threads start faster than processes.
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with Client(processes=False, n_workers=2, **loopback):
        rng, shape, chunks = da.random.default_rng(0), (200_000, 2), (50_000, 2)
        centres = 6 * rng.integers(3, size=(shape[0], 1), chunks=(chunks[0], 1))
        # For files, this would be dd.read_parquet("folder")[["x", "y"]].
        X = dd.from_dask_array(centres + rng.normal(size=shape, chunks=chunks), ["x", "y"])

        model = qdqaem.GaussianMixture(3, effort=0.1, random_state=0).fit(X)
        print(f"means of {model.feature_names_in_.tolist()}: {model.means_.round(2).tolist()}")
        print(f"BIC: {model.bic(X):.1f}")

        labels = model.predict(X)  # Nothing is computed until it is asked for.
        print(f"rows with each label: {da.bincount(labels, minlength=3).compute().tolist()}")


if __name__ == "__main__":
    main()
