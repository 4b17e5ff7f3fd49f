"""Values come back as they went in."""

import json

import pytest

from transcript import same


@pytest.mark.parametrize("text", [
    "[ ]", "{ }", '[[], {}, [{}], ""]', "[null,true,false]", "-0", "0e+1", "1E22", "-1.5e-7",
    "5e-324", "1.7976931348623157e308", "9223372036854775807", "-9223372036854775808",
    r'"\"\\\/\b\f\n\r\t"', r'"a\u0000b"', r'"\ud83d\ude00 \uffff"', '"\x7f \u2028 温度 😀"',
    r'{"": 0, "\u0000": 1, "a.b": {"[0]": 2}}', '{"a": 1, "a": 2}',
    json.dumps("x" * 15), json.dumps("x" * 16), "[" * 127 + "]" * 127,
], ids=lambda text: ascii(text[:24]))
def test_a_value_survives_set_get_and_a_restart(start, tmp_path, text):
    daemon = start("--data-dir", tmp_path, "--fsync", "never")
    client = daemon.client()
    assert client.pipeline([f'{{"op":"set","key":"v","value":{text}}}'])[0]["ok"]
    assert same(client.get("v"), json.loads(text))
    daemon.restart()
    assert same(daemon.client().get("v"), json.loads(text))


def test_members_keep_their_order_and_numbers_are_short(client):
    client.send('{"op":"set","key":"v","value":{"z":19.990,"2":1.0,"1":1e2,"a":0.1}}',
                {"op": "get", "key": "v"})
    client.read()
    expected = b'{"ok":true,"rev":1,"value":{"z":19.99,"2":1,"1":100,"a":0.1}}\n'
    assert client.file.readline() == expected
