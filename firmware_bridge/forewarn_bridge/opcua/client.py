"""The opening and closing of a secured connection, with asyncua's client."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from asyncua import ua
from asyncua.client.client import Client as LibraryClient
from cryptography import x509

from forewarn_bridge.opcua.certificates import create_own_certificate, load_application, load_user
from forewarn_bridge.opcua.driver import needs_own_certificate
from forewarn_bridge.opcua.endpoints import (
    POLICIES,
    check_password_is_encrypted,
    check_trust,
    choose_endpoint,
)
from forewarn_bridge.opcua.failures import (
    ServerError,
    explain,
    explain_refused_channel,
    explain_unreachable,
)
from forewarn_bridge.passwords import is_password_available, read_password
from forewarn_bridge.settings import Device

REQUEST_TIMEOUT_S = 15.0
"""The least time that each step of connecting or browsing gets. A small PLC is slow at RSA."""
KEEP_ALIVE_S = 10.0
"""The time between the reads of the server's state that keep a session open between polls."""
SESSION_TIMEOUT_S = 30
"""How long the server keeps the session of a lost connection. A PLC has room for only a few."""
CLOSE_TIMEOUT_S = 0.4
MAX_MESSAGE_BYTES = 16 * 1024 * 1024
MAX_PASSWORD_BYTES = 150
"""asyncua encrypts the password and the server's nonce in one RSA block."""


class Client(LibraryClient):
    """asyncua's client, which logs in only to the trusted server, and explains its failures."""

    def __init__(self, device: Device) -> None:
        super().__init__(device.bus, max(REQUEST_TIMEOUT_S, device.stale_after), KEEP_ALIVE_S)
        self._device = device
        self.name = self.description = "Forewarn"
        self.application_uri = self.product_uri = "urn:forewarn"
        self.session_timeout = 1000 * SESSION_TIMEOUT_S
        self.max_messagesize = MAX_MESSAGE_BYTES

    def secure_with(self, endpoint: ua.EndpointDescription) -> None:
        """Loads the certificates and the password. They are read anew for each connection."""
        device = self._device
        if device.security != "none":
            own = load_application(device)
            self.application_uri = str(own.application_uri)
            self.security_policy = POLICIES[endpoint.SecurityPolicyUri](
                endpoint.ServerCertificate,
                own.certificate,
                own.key,
                endpoint.SecurityMode,
                host_cert_chain=own.issuers,
            )
            self.uaclient.set_security(self.security_policy)
        if device.user_cert_file:
            user = load_user(device)
            self.user_certificate, self.user_private_key, self.user_certificate_chain = user
        if device.username:
            self.set_user(device.username)
            self.set_password(_read_password_text(device))

    async def connect_socket(self) -> None:
        try:
            await super().connect_socket()
        except (OSError, UnicodeError) as error:
            raise explain_unreachable(error, self._device) from error

    async def open_secure_channel(self, renew: bool = False) -> None:
        try:
            await super().open_secure_channel(renew)
        except (ConnectionError, AssertionError) as error:
            # asyncua fails an assertion if the refusal comes as an ordinary message.
            if self.security_policy.host_certificate:
                raise explain_refused_channel(self._device) from error
            raise

    async def activate_session(
        self,
        username: str | None = None,
        password: str | None = None,
        certificate: x509.Certificate | None = None,
    ) -> ua.ActivateSessionResult:
        # With no security, the certificate for the password comes with the session, so it may
        # differ from the endpoint's.
        check_trust(self.security_policy.peer_certificate, self._device)
        if password:
            check_password_is_encrypted(self.server_policy(ua.UserTokenType.UserName), self._device)
        return await super().activate_session(username, password, certificate)

    async def close(self) -> None:
        """Ends the session if the server still answers, and closes the socket in any case."""
        transport = self.uaclient.protocol and self.uaclient.protocol.transport
        try:
            with contextlib.suppress(TimeoutError):
                async with time_limit(CLOSE_TIMEOUT_S):
                    await self.disconnect()
        finally:
            # asyncua leaves the socket open after a keep-alive has failed.
            if transport:
                transport.abort()


@contextlib.asynccontextmanager
async def time_limit(seconds: float) -> AsyncIterator[None]:
    """Works as `asyncio.timeout` does, around a block that uses asyncua.

    On Python 3.11, asyncua raises a subclass of `CancelledError` if a reply comes just as the time
    is up. `asyncio.timeout` would let that through, and it would end the whole task.
    """
    async with asyncio.timeout(seconds):
        try:
            yield
        except asyncio.CancelledError as error:
            raise asyncio.CancelledError from error


@contextlib.asynccontextmanager
async def connect(device: Device) -> AsyncIterator[Client]:
    """Yields a client that has logged in. Any error, here or in the block, is a `ServerError`."""
    client = Client(device)
    try:
        # This comes first, so that the user can show the server the certificate at any time.
        if device.cert_file and device.key_file and needs_own_certificate(device):
            create_own_certificate(device.cert_file, device.key_file)
        offered = await Client(device).connect_and_get_server_endpoints()
        client.secure_with(choose_endpoint(offered or (), device))
        await client.connect()
        yield client
    except Exception as error:
        raise explain(error, device) from None
    finally:
        await client.close()


def _read_password_text(device: Device) -> str:
    if not is_password_available(device):
        raise ServerError(
            "its password is a systemd credential, which only the service gets; check "
            "LoadCredential= in the unit, or use password_file for this command"
        )
    if len(password := read_password(device) or b"") > MAX_PASSWORD_BYTES:
        raise ServerError(f"the password has more than {MAX_PASSWORD_BYTES} bytes; shorten it")
    try:
        return password.decode()
    except UnicodeDecodeError:
        raise ServerError("the password is not UTF-8; save its file as UTF-8") from None
