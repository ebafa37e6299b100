"""The pages of the commands and of the built-in blocks."""

from collections import defaultdict
from collections.abc import Iterator

import click
from markdown_text import escaped, fenced, first_paragraph, parameter_table, prose, table

from polarharq.flowgraphs.loading.catalogue import built_in_blocks
from polarharq.flowgraphs.loading.flowgraphs import shipped_flowgraphs
from polarharq.tools.cli.entry import COMMANDS, cli
from polarharq.tools.cli.flags import GroupedCommand
from polarharq.tools.cli.running import FlowgraphGroup

_COMMANDS = """\
Each command also takes `--help`. Every SNR is Es/N0 in dB unless it says otherwise. With `--json`,
standard output is one JSON document, and progress goes to standard error.

An error is one line on standard error; set `POLARHARQ_TRACEBACK=1` to see its traceback too. The
exit status is 0 when the command is done, 1 if it failed while running, 2 for bad usage or input,
and 130 or 143 after Ctrl-C or SIGTERM."""
_BLOCKS = """\
These are the built-in blocks. Name one in `--swap`, `--insert` or a
[TOML file](flowgraphs.md#toml), or import it from `polarharq.blocks`. `polarharq blocks NAME`
prints the same facts.

Each port has a [type](api-blocks.md#porttype), and carries arrays of the shape (frames, width).
A *live* parameter can be [changed while the block runs](watching.md)."""
_FOLDERS = {
    "endpoints": "Sources and sinks",
    "arq": "ARQ",
    "harq": "Encoding, combining and decoding",
    "modem": "Modulators and demodulators",
    "channel": "Channels",
    "air": "The air link",
    "sdr": "GNU Radio and recordings",
}
_USUAL = "harq_link"
Flag = tuple[str, str]


def command_page() -> list[str]:
    root = click.Context(cli, info_name="polarharq")
    commands = {name: cli.get_command(root, name) for name in COMMANDS}
    index = [(f"[`{name}`](#{name})", words) for name, words in COMMANDS.items()]
    paragraphs = ["# Commands", _COMMANDS, table(("command", "what it does"), index)]
    usual = _flags(commands["run"].get_command(root, _USUAL))
    for name, command in commands.items():
        usage = command.collect_usage_pieces(click.Context(command))
        if isinstance(command, FlowgraphGroup):
            usage = usage[1:]
        paragraphs += [f"## {name}", fenced(" ".join(["polarharq", name, *usage]), "text")]
        paragraphs.append(prose(command.help))
        if examples := getattr(command, "examples", ()):
            paragraphs.append(fenced("\n".join(f"polarharq {name} {e}" for e in examples), "sh"))
        if name == "run":
            paragraphs += _flowgraphs(command, root, usual)
        elif isinstance(command, FlowgraphGroup):
            paragraphs += _flag_table(_flags(command.get_command(root, _USUAL)), usual)
        else:
            paragraphs += _flag_table(_flags(command), usual)
    return paragraphs


def _flowgraphs(run: click.Group, root: click.Context, usual: list[Flag]) -> Iterator[str]:
    for name in dict.fromkeys([_USUAL, *shipped_flowgraphs()]):
        command = run.get_command(root, name)
        assert isinstance(command, GroupedCommand)
        yield from (f"### run {name}", prose(command.help))
        if name == _USUAL:
            for title, flags in command.flag_groups(click.Context(command)).items():
                yield from (f"**{title}**", *_flag_table(flags, []))
        else:
            yield from _flag_table(_flags(command), usual)


def _flags(command: click.Command) -> list[Flag]:
    context = click.Context(command)
    options = [flag for flag in command.params if isinstance(flag, click.Option)]
    return [record for flag in options if (record := flag.get_help_record(context))]


def _flag_table(flags: list[Flag], usual: list[Flag]) -> Iterator[str]:
    """Many flags are those of the usual flowgraph, and are described only there."""
    shared = [flag for flag in flags if flag in usual]
    shared = shared if len(shared) > 5 else []
    # A bar cannot stand in a table's code span for every reader of Markdown.
    rows = [
        (" / ".join(f"`{part}`" for part in form.split("|")), escaped(words))
        for form, words in flags
        if (form, words) not in shared and form != "--help"
    ]
    yield table(("flag", "meaning"), rows)
    if shared:
        names = ", ".join(f"`{form.split()[0]}`" for form, _ in shared)
        yield f"It shares these flags with [`run {_USUAL}`](#run-{_USUAL}): {names}."


def block_page() -> list[str]:
    by_folder = defaultdict(dict)
    for name, cls in sorted(built_in_blocks().items()):
        by_folder[_FOLDERS[cls.__module__.split(".")[2]]][name] = cls
    paragraphs = ["# Block reference", _BLOCKS]
    for title in _FOLDERS.values():
        blocks = by_folder[title]
        index = [(f"[`{n}`](#{n.lower()})", first_paragraph(c.__doc__)) for n, c in blocks.items()]
        paragraphs += [f"## {title}", table(("block", "what it does"), index)]
        for name, cls in blocks.items():
            ports = [
                f"{side}: {', '.join(f'`{p}` ({t.name})' for p, t in ports.items()) or 'none'}."
                for side, ports in (("Inputs", cls.inputs), ("Outputs", cls.outputs))
            ]
            paragraphs += [f"### {name}", prose(cls.__doc__), " ".join(ports), parameter_table(cls)]
    return paragraphs
