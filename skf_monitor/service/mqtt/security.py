"""TLS for the connection to the broker."""

import ssl

from skf_monitor._errors import InputError
from skf_monitor.service.site import Broker


def tls_context(broker: Broker) -> ssl.SSLContext | None:
    """The broker's certificate and name are always checked, against `ca_file` or else the system's authorities."""
    if not broker.tls:
        return None
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
    except OSError as error:
        raise InputError(f"Cannot use ca_file {broker.ca_file}: {_cause(error)}. Give a PEM certificate.") from None
    if broker.cert_file:
        try:
            # Without a password of its own, OpenSSL would ask at the terminal for an encrypted key's.
            context.load_cert_chain(broker.cert_file, broker.key_file, password="")
        except OSError as error:
            raise InputError(
                f"Cannot use cert_file {broker.cert_file} with the key in {broker.key_file or 'the same file'}: "
                f"{_cause(error)}. Give a PEM certificate and its unencrypted key."
            ) from None
    return context


def _cause(error: OSError) -> str:
    return "the contents do not fit" if isinstance(error, ssl.SSLError) else str(error.strerror)
