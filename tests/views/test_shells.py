"""Commands are read back by imitations of each shell's parser, which refuse what the shell would act on."""

import random
import re
import shlex
import shutil
import subprocess

import pytest

from caribou_game.views.shells import spellings

ALPHABET = "ab1 ,;=-./:\\\"'`$%!^&|<>(){}[]*?#@~é林‘’“”"


def posix(line):
    active = re.sub(r"""'[^']*'|"([^"]*)\"""", lambda m: re.sub(r"[^$`\\!]", "", m[1] or ""), line)
    assert not re.search(r"[][$`\\!;&|<>(){}*?#~]", active)
    return shlex.split(line)


def powershell(line):
    """Argument mode: curly quotes count as straight ones, and a doubled single quote is one."""
    single, words = "'‘’‚‛", []
    token = re.compile(rf"(?:[{single}]((?:[^{single}]|[{single}]{{2}})*)[{single}]|\"([^\"]*)\"|(\S+))(?: |$)")
    for literal, expanding, bare in token.findall(line):
        assert not re.search("[$`“”„]", expanding) and not re.search(f'[$`,;&|<>(){{}}@#"“”„{single}]', bare)
        words.append(re.sub(f"[{single}]([{single}])", r"\1", literal) or expanding or bare)
    return words


def cmd(line):
    """cmd.exe's pass over variables, carets and operators, and then the C runtime's over quotes and backslashes."""
    assert not re.search(r"%[^%^]+%", line)
    passed, quoted, letters = "", False, iter(line)
    for letter in letters:
        if letter == "^" and not quoted:
            letter = next(letters)
        else:
            quoted ^= letter == '"'
            assert quoted or letter not in "&|<>()"
        passed += letter
    words, quoted = [""], False
    for slashes, quote, other in re.findall(r'(\\*)(")|(.)', passed):
        if quote:
            words[-1] += slashes[: len(slashes) // 2] + '"' * (len(slashes) % 2)
            quoted ^= len(slashes) % 2 == 0
        elif other == " " and not quoted:
            words.append("")
        else:
            words[-1] += other
    return words


PARSERS = {"macOS and Linux": posix, "PowerShell": powershell, "cmd.exe": cmd}


def commands():
    draw = random.Random(0)
    return [["go", *("".join(draw.choices(ALPHABET, k=draw.randint(0, 5))) for _ in range(2))] for _ in range(1500)]


@pytest.mark.parametrize("shell", PARSERS)
def test_each_shell_reads_back_any_words(shell):
    for words in commands():
        spelt = spellings(words)
        assert PARSERS[shell](" ".join(spelt.get(shell) or spelt[""])) == words


def test_ordinary_names_need_only_one_spelling():
    words = ["solve", "my range (2).xlsx", "--levels", "0.1,0.2", "--assign", "Lac d'Or & fils=0.7", "林业=0.5"]
    (line,) = spellings(words).values()
    assert " ".join(line) == """solve "my range (2).xlsx" --levels "0.1,0.2" --assign "Lac d'Or & fils=0.7" 林业=0.5"""
    with pytest.raises(AssertionError):
        powershell("solve --levels 0.1,0.2")
    assert cmd(shlex.join(["my range"])) != ["my range"]


@pytest.mark.skipif(shutil.which("sh") is None, reason="there is no POSIX shell")
def test_a_real_shell_agrees():
    lines = [" ".join(next(iter(spellings(words).values()))) for words in commands()]
    script = "\n".join(["""go() { printf '%s\\n' go "$@"; }""", *lines])
    done = subprocess.run(["sh"], input=script, capture_output=True, encoding="utf-8", check=True)
    assert done.stdout.splitlines() == [word for words in commands() for word in words]
