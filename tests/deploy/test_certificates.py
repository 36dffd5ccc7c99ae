"""deploy/make-certificates.sh."""

import subprocess

import pytest
from cryptography import x509

from tests.deploy.containers import DEPLOY

pytestmark = pytest.mark.usefixtures("openssl")


def make(folder, *arguments):
    command = [DEPLOY / "make-certificates.sh", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_each_role_gets_a_private_key_and_the_authority_keeps_none(tmp_path):
    assert make(tmp_path, "my tls", "30").returncode == 0
    folder = tmp_path / "my tls"
    roles = {"scheduler": 2, "worker": 2, "client": 1}  # Their uses: a client cannot pose as a server.
    names = {"ca.pem", *(f"{role}.{suffix}" for role in roles for suffix in ("pem", "key"))}
    assert {path.name for path in folder.iterdir()} == names
    assert all(path.stat().st_mode & 0o077 == 0 for path in (folder, *folder.iterdir()))
    authority = x509.load_pem_x509_certificate((folder / "ca.pem").read_bytes())
    for role, uses in roles.items():
        certificate = x509.load_pem_x509_certificate((folder / f"{role}.pem").read_bytes())
        certificate.verify_directly_issued_by(authority)
        assert (certificate.not_valid_after_utc - certificate.not_valid_before_utc).days == 30
        assert len(certificate.extensions.get_extension_for_class(x509.ExtendedKeyUsage).value) == uses


def test_an_existing_folder_is_left_alone(tmp_path):
    (tmp_path / "tls").mkdir()
    (tmp_path / "tls" / "ca.pem").write_text("in use")
    assert make(tmp_path, "tls").returncode == 1
    assert [path.read_text() for path in (tmp_path / "tls").iterdir()] == ["in use"]


@pytest.mark.parametrize("arguments", [[], [""], ["--help"], ["a", "0"], ["a", "1y"], ["a", "1", "b"]])
def test_bad_arguments_make_nothing(tmp_path, arguments):
    done = make(tmp_path, *arguments)
    assert done.returncode == 2 and done.stderr.startswith("usage:")
    assert not list(tmp_path.iterdir())
