"""click's own words in Chinese: the frame of a help page, and its usage errors."""

import errno
import os
import re
from collections.abc import Iterable

import click
from rich.cells import cell_len

from railgram.support.foreign_errors import reason

_HEADINGS = {"Options": "选项", "Commands": "命令"}
_IN_HELP = {
    r"^Show this message and exit\.$": "显示此帮助后退出。",
    r"^Show the version and exit\.$": "显示版本后退出。",
    r"(\[|; )required\]$": r"\1必填]",
    r"\[default: ": "[默认：",
}
_FILE_ERRORS = errno.ENOENT, errno.EACCES, errno.EISDIR, errno.ENOTDIR
_KINDS = {"integer": "整数", "float": "数值"}
# click joins its messages from pieces, and words them a little differently in each release.
_IN_ERRORS = {
    r"^No such option:? (\S+?)\.?( |$)": r"没有选项\1。",
    r"^No such command (.+?)\.( |$)": r"没有命令\1。",
    r"\((?:Did you mean one of|Possible options): (.+?)\??\)$": r"是否想写\1之一？",
    r"Did you mean (.+)\?$": r"是否想写\1？",
    r"^Missing command\.$": "缺少命令。",
    r"^Missing argument (.+?)\.( |$)": r"缺少参数\1。",
    r"^Missing option (.+?)\.( |$)": r"缺少选项\1。",
    r"Choose from:": "可选的值有：",
    r"^Got unexpected extra arguments? \((.*)\)$": r"有多余的参数（\1）",
    r"^Option (.+) does not take a value\.$": r"选项\1不带值。",
    r"^Option (.+) requires an argument\.$": r"选项\1需要一个值。",
    r"^(?:Option|Argument) (.+) (?:requires|takes) (\d+) (?:arguments|values)\.$": r"\1需要\2个值。",
    r"^Invalid value for (.+?): ": r"\1的值无效：",
    r"^Invalid value: ": "值无效：",
    r" is not one of (.+)\.$": r"不是\1之一。",
    r" is not ('[^']*')\.$": r"不是\1。",
    r" is not in the range (.+)\.$": r"不在范围\1之内。",
    **{rf" is not a valid {kind}( range)?\.$": f"不是{name}。" for kind, name in _KINDS.items()},
    r"(?:File|Directory|Path) (.+) does not exist\.$": r"\1不存在。",
    r"(?:Directory|Path) (.+) is a file\.$": r"\1是文件，不是文件夹。",
    r"(?:File|Path) (.+) is a directory\.$": r"\1是文件夹，不是文件。",
    r"(?:File|Directory|Path) (.+) is not readable\.$": r"\1不可读。",
    r"(?:File|Directory|Path) (.+) is not writable\.$": r"\1不可写。",
    **{f": {text.en}$": f"：{text.zh}" for text in (reason(OSError(n, os.strerror(n))) for n in _FILE_ERRORS)},
}
# A line may end after any Chinese character, but not before a closing mark or after an opening one.
_UNBREAKABLE = re.compile(r"[（“]*(?:[\u4e00-\u9fff]|[!-~]+|\S)[，。；：、？）”]* *")


class Formatter(click.HelpFormatter):
    """click would break a line only at spaces, and count a wide character as one column."""

    def write_usage(self, prog: str, args: str = "", prefix: str | None = None) -> None:
        super().write_usage(prog, args, "用法：")

    def write_heading(self, heading: str) -> None:
        self.write(f"{' ' * self.current_indent}{_HEADINGS.get(heading, heading)}：\n")

    def write_text(self, text: str) -> None:
        room = self.width - self.current_indent
        super().write_text(
            "\n\n".join(each if each[:1] == "\b" else _wrapped(each, room) for each in text.split("\n\n"))
        )

    def write_dl(self, rows: Iterable[tuple[str, str]], col_max: int = 30, col_spacing: int = 2) -> None:
        rows = list(rows)
        room = self.width - self.current_indent - min(max(len(name) for name, _ in rows), col_max) - col_spacing
        super().write_dl(
            [(name, _wrapped(_replaced(text, _IN_HELP), room)) for name, text in rows], col_max, col_spacing
        )


def error_text(error: click.UsageError) -> str:
    """All that click would print for the error."""
    lines = [f"错误：{_replaced(error.format_message(), _IN_ERRORS)}"]
    if error.ctx:
        lines[:0] = [error.ctx.get_usage(), f"可运行'{error.ctx.command_path} --help --lang zh'查看帮助。", ""]
    return "\n".join(lines)


def _replaced(words: str, patterns: dict[str, str]) -> str:
    for pattern, chinese in patterns.items():
        words = re.sub(pattern, chinese, words)
    return words


def _wrapped(paragraph: str, room: int) -> str:
    """With the mark that tells click to keep the lines as they are."""
    lines = [""]
    for piece in _UNBREAKABLE.findall(paragraph):
        if lines[-1] and cell_len(lines[-1] + piece.rstrip()) > room:
            lines.append("")
        lines[-1] += piece
    return "\n".join(["\b", *map(str.rstrip, lines)])
