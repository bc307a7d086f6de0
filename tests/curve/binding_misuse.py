"""Gives the extension at the path in the first argument every kind of wrong request.

It is a script, so that it can run under the sanitizers, which must be loaded before Python.
"""

import importlib.util
import sys


def array(rows, width):
    return memoryview(bytearray(rows * width)).cast("B", (rows, width))


def main():
    compiled = importlib.util.module_from_spec(
        spec := importlib.util.spec_from_file_location("compiled", sys.argv[1])
    )
    spec.loader.exec_module(compiled)
    out, good = array(3, 32), array(3, 32)
    words = memoryview(bytearray(3 * 32 * 4)).cast("I", (3, 32))
    wrong = [
        ("not available", "sse9", "multiply", out, good, good),
        ("no such operation", "portable", "divide", out, good, good),
        ("number of inputs", "portable", "multiply", out, good),
        ("number of inputs", "portable", "multiply", out, good, good, good),
        ("at most 6 arguments", "portable", "multiply", out, good, good, good, good),
        ("output has the wrong width", "portable", "multiply", array(3, 31), good, good),
        ("input has the wrong width", "portable", "multiply", out, good, array(3, 16)),
        ("number of rows", "portable", "multiply", out, good, array(2, 32)),
        ("number of rows", "portable", "sha256", out, array(4, 1), good),
        ("two dimensions", "portable", "multiply", out, bytes(96), good),
        ("hold bytes", "portable", "multiply", out, good, words),
        ("not writable", "portable", "multiply", out.toreadonly(), good, good),
        ("not C-contiguous", "portable", "multiply", out, good, array(6, 32)[::2]),
        ("bytes-like", "portable", "multiply", out, good, None),
    ]
    for expected, *request in wrong:
        try:
            compiled.run(*request)
            outcome = "no error"
        except (ValueError, TypeError, BufferError) as error:
            outcome = str(error)
        assert expected in outcome, (expected, outcome)
    assert not any(out.tobytes())
    compiled.run("portable", "sha256", out, array(1, 1), good)
    assert any(out.tobytes())
    # These fail if the extension still holds a view.
    out.release()
    good.release()


if __name__ == "__main__":
    main()
