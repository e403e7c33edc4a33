"""Files that can only be fetched from start to end: on a web server, or packed for transfer."""

import io
import re
import ssl
import tempfile
from http.client import responses
from typing import Any, BinaryIO, cast
from urllib.parse import quote

import fsspec
import fsspec.asyn

from probesim_ray.errors import InputError, JobError

_CONNECT_SECONDS, _SILENT_SECONDS = 60.0, 300.0
_URL_MARKS = "%/:?#[]@!$&'()*+,;="


def quoted(url: str) -> str:
    """Only what cannot stand in a web address at all, such as a blank, is spelt anew."""
    parts = re.fullmatch(r"(https?://[^/?#]*)(.*)", url, re.S)
    return parts[1] + quote(parts[2], _URL_MARKS, errors="surrogateescape") if parts else url


async def _quote_redirect(request: Any, send: Any) -> Any:
    """aiohttp's own quoting also respells what a signature covers."""
    request.url = type(request.url)(quoted(str(request.url)), encoded=True)
    return await send(request)


def web_options(url: str) -> dict[str, Any]:
    """For fsspec, by protocol, below any that the user has configured."""
    if (protocol := url.partition("://")[0]) not in ("http", "https"):
        return {}
    from aiohttp import ClientTimeout

    session = {
        "timeout": ClientTimeout(sock_connect=_CONNECT_SECONDS, sock_read=_SILENT_SECONDS),
        "trust_env": True,  # proxies
        "requote_redirect_url": False,
        "middlewares": (_quote_redirect,),
        # aiohttp takes half of a gzip body for the whole. Our own reader does not.
        "auto_decompress": False,
        "headers": {"Accept-Encoding": "identity"},
    }
    configured = fsspec.config.conf.get(protocol, {}).get("client_kwargs", {})
    return {protocol: {"encoded": True, "client_kwargs": session | configured}}


def _failure(error: Exception, place: str) -> Exception:
    """Never in aiohttp's words, which hold the whole address."""
    if isinstance(error, FileNotFoundError):
        return InputError(f"{place} does not exist: the server answered 404")
    if isinstance(error, ssl.CertificateError):
        cause = getattr(getattr(error, "certificate_error", error), "verify_message", "")
        return InputError(
            f"cannot read {place}: the server's certificate is not trusted ({cause}); "
            "SSL_CERT_FILE names the authorities to trust"
        )
    if isinstance(error, ValueError):
        return InputError(f"{place} is not a valid address; percent-encode its special characters")
    if not (status := getattr(error, "status", None)):
        return JobError(f"cannot read {place}: {type(error).__name__}; try again later")
    answer = f"cannot read {place}: the server answered {status} {responses.get(status, '')}"
    if status < 500 and status != 429:
        return InputError(f"{answer}; check the address and its rights")
    return JobError(f"{answer}; try again later")


class Download(io.RawIOBase):
    """One GET, which needs no length and no ranges from the server."""

    def __init__(self, fs: Any, url: str, place: str) -> None:
        self._file: Any = None
        try:
            self._file = fs.open(url, "rb", block_size=0, size=-1)
        except Exception as error:
            raise _failure(error, place) from None
        packing = self._file.r.headers.get("Content-Encoding", "").lower()
        if packing in ("br", "deflate", "compress"):
            self.close()
            raise InputError(f"{place} comes packed as {packing!r}; download and unpack it first")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._file.read(len(buffer))
        except Exception:
            raise EOFError("the download broke off, or fell silent") from None
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        super().close()


async def _fetch_blob(fs: Any, path: str, file: Any) -> None:
    async with fs.service_client.get_blob_client(*fs.split_path(path)[:2]) as blob:
        await (await blob.download_blob(decompress=False)).readinto(file)


def open_encoded(fs: Any, protocols: set[str], path: str) -> BinaryIO | None:
    """A copy of an object on Azure or GCS that is stored with a Content-Encoding.

    Their drivers unpack such an object, but stop reading at its packed size.
    """
    if not protocols & {"abfs", "gs"}:
        return None
    info = fs.info(path)
    azure = info.get("content_settings") or {}
    if (info.get("contentEncoding") or azure.get("content_encoding") or "identity") == "identity":
        return None
    copy = tempfile.NamedTemporaryFile()  # noqa: SIM115
    if "abfs" in protocols:
        fsspec.asyn.sync(fs.loop, _fetch_blob, fs, path, copy)
    else:
        fs.get_file(path, copy.name, headers={})  # with headers, gcsfs asks for no ranges
    copy.seek(0)
    return cast(BinaryIO, copy)
