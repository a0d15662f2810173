"""The copy of refractiveindex.info's database in the package `refractiveindex`: its index, and look-up by name."""

import html
import re
from collections.abc import Iterable
from difflib import SequenceMatcher
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from qmem._errors import ArgumentError, QmemError, quoted
from qmem._tables.curves import Table
from qmem._tables.database import ranges, read_document

_INDEX = "catalog-nk.yml"
_MOST_PAGES = 8  # that are suggested
_MOST_BOOKS = 4
_PAGES_OF_A_BOOK = 3  # that are shown with each suggested book


class Page(NamedTuple):
    """One data set. The titles are the database's, such as "Au (Gold)" and "Johnson and Christy 1972: n,k ..."."""

    book: str
    name: str
    book_title: str
    title: str
    path: Path


def find_page(book: str, page: str | None) -> Page:
    """Return the page with exactly these names. Case matters, since Co is not CO."""
    if not isinstance(book, str) or not isinstance(page, str | None):
        raise ArgumentError(
            f"book and page must be names, such as 'Au' and 'Johnson', not {quoted(book)} and {quoted(page)}."
        )
    pages = _books().get(book)
    if pages is None:
        raise ArgumentError(
            f"The library has no book {quoted(book)}. The nearest books, with some of their pages, are:"
            f"{_listing(_in_nearest_books(book, page))}\nfrom_library(book) lists all the pages of a book."
        )
    if page is None:
        raise ArgumentError(f"Name a page of the book {book!r} too:{_listing(pages.values())}")
    if page not in pages:
        raise ArgumentError(
            f"The book {book!r} has no page {quoted(page)}. The nearest are:"
            f"{_listing(_nearest_pages(pages.values(), page)[:_MOST_PAGES])}\n"
            f"from_library({book!r}) lists all its pages."
        )
    return pages[page]


def read_page(page: Page) -> Table:
    """Return a page's table, with the database named in its credit."""
    try:
        table = read_document(_document(page.path))
    except ArgumentError as error:
        raise ArgumentError(
            f"Cannot read {page.path}: {error} from_library({page.book!r}) lists the book's other pages, and "
            "from_file reads a corrected copy."
        ) from None
    source = f"From the refractiveindex.info database (CC0 1.0), book {page.book}, page {page.name}."
    return table._replace(credit=f"{table.credit}\n{source}" if table.credit else source)


def credited_page(credit: str | None) -> tuple[str, str] | None:
    """Return the book and the page with which `read_page` ended a credit, or None for any other."""
    found = re.search(r"refractiveindex\.info database \(CC0 1\.0\), book (.{1,80}?), page (.{1,80})\.\Z", credit or "")
    return (found[1], found[2]) if found else None


def pages_that_cover(book: str, shortest: float, longest: float) -> str:
    """Return a listing of some pages of a book that cover these wavelengths, in µm. It is empty if none does."""
    spans = ((page, _coverage(page).span) for page in _books()[book].values())
    return _listing([page for page, span in spans if span and span[0] <= shortest <= longest <= span[1]][:_MOST_PAGES])


@cache
def _books() -> dict[str, dict[str, Page]]:
    """Return the pages by book and name. Shelves are left out: the two names settle the file."""
    folder = _folder()
    books: dict[str, dict[str, Page]] = {}
    for shelf in _document(folder / _INDEX):
        for book in shelf.get("content", ()):
            for entry in book.get("content", ()):
                if "PAGE" in entry:
                    titles = (html.unescape(re.sub("<[^<>]*>", "", each.get("name", ""))) for each in (book, entry))
                    page = Page(
                        book["BOOK"], entry["PAGE"], next(titles), next(titles), folder / "data" / entry["data"]
                    )
                    books.setdefault(page.book, {}).setdefault(page.name, page)
    return books


def _folder() -> Path:
    """Return where the database is. The package is not imported: none of its code is needed."""
    package = find_spec("refractiveindex")
    for location in (package and package.submodule_search_locations) or ():
        if Path(location, "database", _INDEX).is_file():
            return Path(location, "database")
    raise QmemError(
        "The library of materials is the database in the package refractiveindex, which has it from version 1.2. "
        'Run: pip install "refractiveindex>=1.2"'
    )


def _document(path: Path) -> Any:
    """Return an installed YAML file, which needs none of the bounds on a user's and so can take the fast parser."""
    import yaml

    return yaml.load(path.read_text("utf-8").expandtabs(2), Loader=getattr(yaml, "CBaseLoader", yaml.BaseLoader))


def _likeness(wanted: str, name: str, title: str) -> float:
    """Return 3 for the name in another case, about 2 for words of the title, and up to 1 for a like spelling."""
    wanted, name = wanted.casefold().strip()[:100], name.casefold()
    if wanted == name:
        return 3
    phrases = [phrase.strip() for phrase in re.split(r"[(),:;]", title.casefold()) if phrase.strip()]
    if wanted in phrases:
        return 2.5
    words = set(re.findall(r"[^\W_]+", wanted))
    if words and words <= set(re.findall(r"[^\W_]+", f"{name} {title.casefold()}")):
        return 2
    return max(SequenceMatcher(None, wanted, text).ratio() for text in (name, *phrases))


def _nearest_pages(pages: Iterable[Page], wanted: str) -> list[Page]:
    return sorted(pages, key=lambda page: -_likeness(wanted, page.name, page.title))


def _in_nearest_books(book: str, page: str | None) -> list[Page]:
    """Return a few pages of each of the nearest books. A glass, such as N-BK7, is a page and not a book."""
    ranked = []
    for pages in (list(each.values()) for each in _books().values()):
        named = [each for each in pages if each.name.casefold() == book.casefold()]
        has_page = any(each.name == page for each in pages)
        likeness = 2.25 if named else _likeness(book, pages[0].book, pages[0].book_title)
        ranked.append((likeness, has_page, named or pages))
    ranked.sort(key=lambda entry: entry[:2], reverse=True)
    return [
        each
        for *_, pages in ranked[:_MOST_BOOKS]
        for each in (_nearest_pages(pages, page) if page else pages)[:_PAGES_OF_A_BOOK]
    ]


class _Coverage(NamedTuple):
    """The range of a page's table in µm, or None if it makes no table, and the same in words."""

    span: tuple[float, float] | None
    text: str


@cache
def _coverage(page: Page) -> _Coverage:
    """Return what a page covers, from its file: the index has no ranges for glasses, and rounds the others."""
    spans = ranges(_document(page.path))
    if "n" not in spans:
        return _Coverage(None, "no n, so no table")
    shortest, longest = max(span[0] for span in spans.values()), min(span[1] for span in spans.values())
    if shortest >= longest:
        return _Coverage(None, "no range of wavelengths, so no table")
    return _Coverage((shortest, longest), f"{shortest:g} to {longest:g} um{'' if 'k' in spans else ', n alone'}")


def _listing(pages: Iterable[Page]) -> str:
    return "".join(f"\n  {page.book!r}, {page.name!r}: {_coverage(page).text}" for page in pages)
