import pytest
import requests

from qdqaem.devices.retries import DeviceError, with_retries


def http_error(status):
    response = requests.Response()
    response.status_code = status
    return requests.HTTPError(response=response)


@pytest.mark.parametrize(
    ("error", "retried"),
    [
        (ConnectionResetError(), True),
        (TimeoutError(), True),
        (requests.ConnectionError(), True),
        (http_error(429), True),
        (http_error(403), False),
        (PermissionError(), False),
        (ValueError("bad circuit"), False),
    ],
)
def test_only_errors_that_may_pass_are_retried(service, error, retried):
    def fail():
        raise error

    with pytest.raises(DeviceError, match=r"^could not try \(.+\); once .+, rest$"):
        with_retries(fail, purpose="try", remedy="rest")
    assert len(service.pauses) == (7 if retried else 0)


def test_the_token_stays_out_of_messages_and_logs(service, monkeypatch, caplog):
    monkeypatch.setenv("QISKIT_IBM_TOKEN", "s3cret")
    caplog.set_level("INFO", "qdqaem")

    def fail():
        raise ConnectionError("no route for\napikey=s3cret")

    with pytest.raises(DeviceError, match=r"no route for apikey=\*\*\*"):
        with_retries(fail, purpose="try", remedy="rest")
    assert "trying again" in caplog.text
    assert "s3cret" not in caplog.text
