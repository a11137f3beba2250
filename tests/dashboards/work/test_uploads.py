import base64
import io

import numpy as np
import pytest

from dashboards.work import uploads
from dashboards.work.jobs import Jobs
from dashboards.work.queue import FairQueue
from recon_core.errors import InputError


def chunk(data, offset, size):
    return {"name": "mask.npy", "offset": offset, "size": size, "data": base64.b64encode(data)}


def test_pieces_are_joined_and_read(until):
    saved = io.BytesIO()
    np.save(saved, np.eye(20))
    data, jobs, offset = saved.getvalue(), Jobs(FairQueue(1)), 0
    upload = uploads.Upload(jobs)
    while offset is not None:
        offset = upload.receive(chunk(data[offset : offset + 1000], offset, len(data)))
    (volume,) = until(lambda: jobs.take("upload")).scan.volumes.values()
    np.testing.assert_array_equal(volume.stack[0, 0], np.eye(20))


@pytest.mark.parametrize("stated_size", [5, 11])
def test_the_limit_holds_whatever_size_is_stated(monkeypatch, stated_size):
    monkeypatch.setattr(uploads, "MAX_UPLOAD_BYTES", 10)
    with pytest.raises(InputError, match="limit"):
        uploads.Upload(Jobs(FairQueue(1))).receive(chunk(bytes(11), 0, stated_size))


def test_a_missing_piece_is_noticed():
    upload = uploads.Upload(Jobs(FairQueue(1)))
    upload.receive(chunk(bytes(4), 0, 20))
    with pytest.raises(InputError, match="interrupted"):
        upload.receive(chunk(bytes(4), 8, 20))
