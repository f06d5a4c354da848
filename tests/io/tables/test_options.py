import pytest


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ({"encoding": "klingon"}, "--encoding"),
        ({"encoding": "zip"}, "--encoding"),
        ({"delimiter": "::"}, "--delimiter"),
        ({"decimal": ";"}, "--decimal"),
        ({"decimal": ",", "thousands": ","}, "--thousands"),
        ({"skip_rows": -1}, "--skip-rows"),
        ({"skip_rows": 10**12}, "--skip-rows"),
    ],
)
def test_bad_settings_name_their_flag(refusal, options, flag):
    assert flag in refusal("x,y\n1.5,2\n", **options)


def test_a_setting_without_effect_is_noticed(read):
    assert read("x,y\n1.5,2\n", sheet="a").notices == ["--sheet has no effect on text"]
