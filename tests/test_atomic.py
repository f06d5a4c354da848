import pytest

from qdqaem import InputError
from qdqaem.atomic import atomic_path, claim_outputs, write_atomically


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    target = tmp_path / "model.json"
    write_atomically(target, "öld")

    def fail_halfway():
        with atomic_path(target) as temporary:
            temporary.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match="No space left"):
        fail_halfway()
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text(encoding="utf-8") == "öld"


def test_outputs_are_overwritten_only_on_request(tmp_path):
    target = tmp_path / "new" / "labels.csv"
    claim_outputs([target], overwrite=False)
    target.write_text("kept")
    with pytest.raises(InputError, match="--overwrite"):
        claim_outputs([target], overwrite=False)
    claim_outputs([target], overwrite=True)
    with pytest.raises(InputError, match="is a folder"):
        claim_outputs([target.parent], overwrite=True)
    with pytest.raises(InputError, match="cannot create"):
        claim_outputs([target / "below"], overwrite=True)
    assert target.read_text() == "kept"
