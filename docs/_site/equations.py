"""A MkDocs hook that turns TeX into MathML, which browsers draw with no script and no download."""

import html
import logging
import re

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

# What pymdownx.arithmatex leaves in the page for $...$ and for $$...$$.
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_page_content(content: str, page: Page, **_: object) -> str:
    def to_mathml(match: re.Match[str]) -> str:
        tag, tex = match.groups()
        mathml = convert(html.unescape(tex), display="block" if tag == "div" else "inline")
        if "\\" in mathml:  # the converter copies a command that it does not know
            logging.getLogger("mkdocs.equations").warning("%s: cannot convert %s", page.file.src_uri, tex)
        return f'<{tag} class="equation">{mathml}</{tag}>'

    return EQUATION.sub(to_mathml, content)
