"""Files that earlier releases wrote. Each format version has a folder, which never changes."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import reactdsl

FOLDERS = sorted(Path(__file__).parent.glob("version_*"))
JOB = {"sweep": {"k": [1, 2]}, "runs": 40, "seed": 7, "points": 3}


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
@pytest.mark.parametrize("keep", ["paths", "summary"])
@pytest.mark.filterwarnings("ignore:the checkpoint .* was started by")
def test_a_result_opens_and_a_half_finished_checkpoint_carries_on(here, folder, keep):
    pytest.importorskip("netCDF4", reason="needs the extra 'netcdf'")
    stored = reactdsl.open_result(folder / f"{keep}.nc")
    assert (stored.attrs["seed"], stored.attrs["source"]) == (7, (folder / "model.rdsl").read_text())
    means = stored["X_mean"] if keep == "summary" else stored["X"].mean("run")
    assert np.allclose(means, 3 * np.exp(-stored["k"] * stored["time"]), atol=0.4)
    assert [axes.get_ylabel() for axes in reactdsl.plot(stored).axes] == ["P(gone)", "mean final X"]

    shutil.copytree(folder / keep, "kept")
    assert reactdsl.load(folder / "model.rdsl").simulate(keep=keep, checkpoint="kept", **JOB).equals(stored)
