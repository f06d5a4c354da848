from html.parser import HTMLParser

from hypothesis import example, given
from hypothesis import strategies as st

from qdqaem.reports.html import Page


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, attributes))

    def handle_data(self, data):
        self.texts.append(data)


def page_of(text):
    page = Page(text)
    page.heading(text)
    page.paragraph(text)
    page.warning(text)
    page.table([text], [[text]], caption=text)
    return Parsed(page.render())


@given(st.text("<>&\"'{}%/=ab!-;#", min_size=1).map("a{}".format))
@example("</title><script>alert(1)</script>{{ 7 * 7 }}")
def test_text_never_becomes_markup(text):
    parsed = page_of(text)
    assert parsed.tags == page_of("plain").tags
    assert [found.strip() for found in parsed.texts].count(text) == 8
