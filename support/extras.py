"""Optional dependencies, asked for only by the code that needs them."""

from importlib.util import find_spec

from railgram.support.findings import RailgramError, Text


class MissingExtraError(RailgramError, ImportError):
    """An optional dependency is not installed."""


def require_extra(extra: str, *modules: str) -> None:
    """Call before importing `modules`; the error gives the line that installs them."""
    for module in modules:
        if find_spec(module) is None:
            # railgram itself is installed, however it came, so pip adds only what the extra names.
            raise MissingExtraError(
                Text(
                    f'this needs {module}, which is not installed. Run: pip install "railgram[{extra}]"',
                    f'此功能需要{module}，但尚未安装。请运行：pip install "railgram[{extra}]"',
                )
            )
