"""CURVE keys: our own pair, and those of the peers that we admit."""

import os
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from ....blocks.support.system import require_posix

PUBLIC_SUFFIX, SECRET_SUFFIX = ".key", ".key_secret"


@dataclass(frozen=True)
class Keys:
    """A key pair, and the public keys of trusted peers by name. Our own key is always trusted."""

    public: bytes
    secret: bytes = field(repr=False)
    trusted: Mapping[str, bytes] = field(default_factory=dict)

    @classmethod
    def load(
        cls, secret_file: str | Path, trusted_files: str | Path | Iterable[str | Path] = ()
    ) -> "Keys":
        """Read a secret key file, and public key files or folders of them."""
        require_posix("keeping a secret key private")
        public, secret = _read(Path(secret_file))
        if secret is None:
            raise ValueError(f"{str(secret_file)!r} holds no secret key: give the {SECRET_SUFFIX}")
        if os.stat(secret_file).st_mode & 0o077:
            raise ValueError(f"others can read the secret key {str(secret_file)!r}: chmod 600 it")
        if zmq.curve_public(secret) != public:
            raise ValueError(f"the two keys in {str(secret_file)!r} are not a pair")
        trusted: dict[str, bytes] = {}
        if isinstance(trusted_files, str | os.PathLike):
            trusted_files = [trusted_files]
        for given in map(Path, trusted_files):
            paths = sorted(given.glob("*" + PUBLIC_SUFFIX)) if given.is_dir() else [given]
            if not paths:
                raise ValueError(f"there is no *{PUBLIC_SUFFIX} file in {str(given)!r}")
            for path in paths:
                trusted[str(path) if path.stem in trusted else path.stem] = _read(path)[0]
        return cls(public, secret, trusted)

    def admits(self, key: bytes) -> bool:
        """Say whether a peer with this public key may connect."""
        return key == self.public or key in self.trusted.values()

    def server_key(self, peer: str) -> bytes:
        """Return the public key to expect of the listening group `peer`.

        That is the trusted key with its name, or else the only trusted key.
        """
        others = set(self.trusted.values()) - {self.public}
        if peer in self.trusted:
            return self.trusted[peer]
        if len(others) > 1:
            raise ValueError(
                f"of several trusted keys, that of {peer!r} must be called {peer}{PUBLIC_SUFFIX}"
            )
        return others.pop() if others else self.public


def generate_keys(stem: str | Path) -> tuple[Path, Path]:
    """Write a new pair in ZeroMQ's certificate format. Returns the public and the secret file."""
    paths = Path(f"{stem}{PUBLIC_SUFFIX}"), Path(f"{stem}{SECRET_SUFFIX}")
    for path in paths:
        if os.path.lexists(path):
            raise ValueError(f"{str(path)!r} exists, and a key is never overwritten")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    # Not zmq.auth's writer: that leaves the secret readable by all until it can be chmod-ed.
    text = f'metadata\n    version = "1"\ncurve\n    public-key = "{public}"\n'
    contents = ((text, 0o644), (f'{text}    secret-key = "{secret}"\n', 0o600))
    for path, (content, mode) in zip(paths, contents, strict=True):
        with open(
            os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="ascii"
        ) as file:
            file.write(content)
    return paths


def _read(path: Path) -> tuple[bytes, bytes | None]:
    from zmq.auth import load_certificate  # it brings asyncio, which slows start-up

    if not path.is_file():
        raise ValueError(f"there is no key file {str(path)!r}")
    try:
        keys = load_certificate(path)
        if any(key is not None and len(z85.decode(key)) != 32 for key in keys):
            raise ValueError
    except OSError as error:
        raise ValueError(f"cannot read the key {str(path)!r}: {error.strerror}") from None
    except (ValueError, KeyError, IndexError, OverflowError, struct.error):
        raise ValueError(f"{str(path)!r} is not a key file from `polarharq keygen`") from None
    return keys
