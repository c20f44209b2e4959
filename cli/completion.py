"""Completion in the shell. click has the scripts for bash, zsh and fish; PowerShell's is here."""

import json
import os
import re

import click
from click.shell_completion import CompletionItem, ShellComplete, add_completion_class, get_completion_class

# Words go both ways as JSON, since only ASCII survives the code page of Windows PowerShell's pipes.
_POWERSHELL = """\
Register-ArgumentCompleter -Native -CommandName %(prog_name)s, %(prog_name)s.exe -ScriptBlock {
    param($wordToComplete, $commandAst, $cursorPosition)
    $before = @($commandAst.CommandElements | Select-Object -Skip 1 |
        Where-Object { $_.Extent.EndOffset -lt $cursorPosition } |
        ForEach-Object { $_.Extent.Text -replace '^([''"])(.*)\\1$', '$2' })
    $env:COMP_WORDS = ConvertTo-Json -Compress -InputObject @($before + "$wordToComplete")
    $env:%(complete_var)s = 'powershell_complete'
    try { $answers = & $commandAst.GetCommandName() }
    finally { Remove-Item Env:COMP_WORDS, Env:%(complete_var)s }
    # Where nothing is offered, PowerShell completes file names.
    $answers | Where-Object { $_ } | ForEach-Object { ConvertFrom-Json $_ } | Where-Object type -eq 'plain' |
        ForEach-Object {
            [System.Management.Automation.CompletionResult]::new($_.value, $_.value, 'ParameterValue', $_.help)
        }
}
"""
_FILE_METAVAR = re.compile("FILE|CAPTURE|PATH|DIR|WAV|TELEGRAM|SCENARIO")


@add_completion_class
class _PowerShell(ShellComplete):
    name = "powershell"
    source_template = _POWERSHELL

    def get_completion_args(self) -> tuple[list[str], str]:
        *before, incomplete = json.loads(os.environ["COMP_WORDS"])
        return before, incomplete

    def get_completions(self, args: list[str], incomplete: str) -> list[CompletionItem]:
        # PowerShell replaces the whole word, and click completes only what follows the = of --option=value.
        flag = found[0] if (found := re.match("--[^=]+=", incomplete)) else ""
        items = super().get_completions(args, incomplete)
        return [CompletionItem(f"{flag}{item.value}", item.type, item.help) for item in items]

    def format_completion(self, item: CompletionItem) -> str:
        return json.dumps({"type": item.type, "value": item.value, "help": item.help or item.value})


class _FileName(click.types.StringParamType):
    def shell_complete(self, ctx: click.Context, param: click.Parameter, incomplete: str) -> list[CompletionItem]:
        return [CompletionItem(incomplete, type="file")]


def completing_files(command: click.Command) -> click.Command:
    """Any argument may be a file, and so may an option whose placeholder says so."""
    for each in command.commands.values() if isinstance(command, click.Group) else ():
        completing_files(each)
    for parameter in command.params:
        if parameter.type is click.STRING and (
            isinstance(parameter, click.Argument) or _FILE_METAVAR.search(parameter.metavar or "")
        ):
            parameter.type = _FileName()
    return command


def script(root: click.Command, shell: str) -> str:
    kind = get_completion_class(shell)
    assert kind
    return kind(root, {}, "railgram", "_RAILGRAM_COMPLETE").source()
