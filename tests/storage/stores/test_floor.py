"""s3fs drops, without a word, any parameter that botocore does not know. So the floor must know ours."""

import tomllib
from pathlib import Path

import botocore.session
from packaging.requirements import Requirement


def test_no_botocore_is_allowed_that_cannot_send_a_conditional_put():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    (allowed,) = (
        each.specifier for each in map(Requirement, project["dependencies"]) if each.name == "botocore"
    )
    assert "1.34.162" not in allowed and "1.35.20" not in allowed
    # `make floors` runs this on the oldest that is allowed.
    s3 = botocore.session.get_session().get_service_model("s3")
    for operation in ("PutObject", "CompleteMultipartUpload"):
        assert "IfNoneMatch" in s3.operation_model(operation).input_shape.members
