"""What was released is a compatible subset of today's names, arguments, flags and JSON keys."""

import pytest

from released import cases, cases_0_2, interface

RELEASES = {"0.1.0": cases, "0.2.0": cases_0_2}
KEYS = cases.pinned("keys")


def of_each_release(table):
    return {
        (release, name): value
        for release, files in RELEASES.items()
        for name, value in files.pinned(table).items()
    }


EXPORTS, FLAGS = of_each_release("exports"), of_each_release("flags")


def changed(old, new):
    """None stands for a default that is worked out later. The seeded counts pin those."""
    return None not in (old, new) and old != new


def broken_calls(old, new):
    """Why a call that fitted the old signature might not fit the new one."""
    if old is None:
        return
    if new is None:
        yield "is no longer callable"
        return
    named = {argument["name"]: argument for argument in new}
    kinds = {argument["kind"] for argument in new}
    in_order = [argument["name"] for argument in new if argument["kind"].startswith("POSITIONAL")]
    for place, was in enumerate(old):
        name, now = was["name"], named.get(was["name"])
        if was["kind"].startswith("VAR"):
            if was["kind"] not in kinds:
                yield f"takes no *{name}"
        elif was["kind"].startswith("POSITIONAL") and in_order[place : place + 1] != [name]:
            yield f"{name} is not argument {place}"
        elif now is None:
            if "VAR_KEYWORD" not in kinds:
                yield f"takes no {name}"
        elif now["required"] > was["required"] or changed(was["default"], now["default"]):
            yield f"{name} has lost its default"
    for name in named.keys() - {argument["name"] for argument in old}:
        if named[name]["required"]:
            yield f"requires {name}"


def lost_choices(old, new):
    return set(old) - set(new) if new else set()


def broken_parameters(old, new):
    for name, was in old.items():
        if (now := new.get(name)) is None:
            yield f"has no parameter {name}"
        elif now["required"] > was["required"] or changed(was["default"], now["default"]):
            yield f"{name} has lost its default"
        elif was["live"] > now["live"] or lost_choices(was["choices"], now["choices"]):
            yield f"{name} is narrower"
    for name in new.keys() - old.keys():
        if new[name]["required"]:
            yield f"requires {name}"


@pytest.mark.parametrize(("release", "name"), EXPORTS)
def test_an_export_takes_what_it_took(release, name):
    old, new = EXPORTS[release, name], interface.describe(name)
    faults = list(broken_calls(old["signature"], new["signature"]))
    faults += broken_parameters(old.get("parameters", {}), new.get("parameters", {}))
    for member, signature in old.get("members", {}).items():
        if member in new["members"]:
            faults += [f"{member} {why}" for why in broken_calls(signature, new["members"][member])]
        else:
            faults.append(f"has no {member}")
    for side in ("inputs", "outputs"):
        faults += [f"has no port {port}" for port in old.get(side, ()) if port not in new[side]]
    assert not faults


def test_every_export_is_still_listed():
    assert not {name for _, name in EXPORTS} - set(interface.exported_names())


@pytest.mark.parametrize(("release", "words"), FLAGS)
def test_a_command_has_its_flags(release, words):
    old, new = FLAGS[release, words], interface.flags(words)
    assert not old.keys() - new.keys()
    assert not {flag: lost for flag in old if (lost := lost_choices(old[flag], new[flag]))}


@pytest.mark.parametrize("name", cases.DOCUMENTS)
def test_a_json_document_has_its_keys(name):
    assert not set(KEYS[name]) - interface.key_paths(cases.document(cases.DOCUMENTS[name]))


def test_the_documents_of_a_transfer_have_their_keys(tmp_path):
    for name, document in cases.transfer(tmp_path).items():
        assert not set(KEYS[name]) - interface.key_paths(document), name


def test_the_entry_point_is_where_installed_scripts_look_for_it():
    assert callable(interface.find("tools.cli.main"))
