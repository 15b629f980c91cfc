"""Sphinx's settings for `make docs`.

The source folder is the repository's root, so that a relative link works both on the site and in
the Markdown file. What only the site needs is added to the pages as they are read.
"""

import inspect
import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.addnodes import pending_xref
from sphinx.util import logging

import tlevy_dask as tl
from tlevy_dask.fitting.bootstrap import Bootstrap
from tlevy_dask.processes.joint import VectorMarginal
from tlevy_dask.processes.marginal import Marginal
from tlevy_dask.processes.methods import (
    LevyProcessBase,
    MultivariateProcess,
    UnivariateProcess,
    WithOriginal,
)

# The private classes that hold the methods of processes.
SHARED = LevyProcessBase, UnivariateProcess, MultivariateProcess, WithOriginal

project, release = "tlevy_dask", tl.__version__
root_doc = "docs/index"
include_patterns = ["CHANGELOG.md", "docs/**", "examples/*.ipynb"]
exclude_patterns = [".*", "build", "tests", "*.zarr", "**/.ipynb_checkpoints"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks hold their outputs, and the tests run them
default_role = "py:obj"
autodoc_typehints = "none"
napoleon_use_rtype = napoleon_use_param = False  # these would garble "mean, stderr : float"
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"
smartquotes_action = "D"  # dashes only

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False
copybutton_exclude = ".linenos, .gp, .go"


def navigation(index):
    """A tree for each heading of the first page, of the pages that are listed under it."""
    for heading, body in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", index, re.MULTILINE):
        pages = re.findall(r"^- \[(.*?)\]\((.*?)\)", body, re.MULTILINE)
        entries = "".join(f"{title} <{page}>\n" for title, page in pages)
        yield f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{entries}```\n"


def sections():
    """The reference: for each heading, the full names under it and what they name."""

    def public(module):
        found = {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
        return {name: item for name, item in found.items() if callable(item)}

    def private(*kinds):
        return {f"{kind.__module__}.{kind.__name__}": kind for kind in kinds}

    processes = {
        name: item
        for name, item in public(tl).items()
        if isinstance(item, type) and issubclass(item, tl.Process)
    }
    return {
        "Functions and their results": {
            name: item for name, item in public(tl).items() if name not in processes
        }
        | private(Bootstrap),
        "Processes": processes,
        "What processes have": private(*SHARED),
        "What `marginal` returns": private(Marginal, VectorMarginal),
        "`tl.stats`": public(tl.stats),
        "`tl.plot`": public(tl.plot),
    }


def reference():
    for heading, items in sections().items():
        yield f"\n## {heading}\n\n```{{eval-rst}}\n"
        for name, item in items.items():
            if not isinstance(item, type):
                yield f".. autofunction:: {name}\n\n"
            elif issubclass(item, tl.Process):  # what they share is shown once
                yield f".. autoclass:: {name}{'()' * (item in SHARED)}\n   :members:\n\n"
            else:  # users get these, and never make them
                yield f".. autoclass:: {name}()\n   :members:\n   :inherited-members:\n\n"
        yield "```\n"


def check_reference(app, env):
    """Warn of a public name or method that has no entry, as one with no docstring has none."""
    shown = env.domains["py"].objects
    shared = {member for kind in SHARED for member in vars(kind)}
    for items in sections().values():
        for name, item in items.items():
            members = inspect.getmembers(item, is_method) if isinstance(item, type) else []
            own = {member for member, _ in members if member[0] != "_"}
            if own and issubclass(item, tl.Process):
                own -= shared - set(vars(item))
            for missing in {name, *(f"{name}.{member}" for member in own)} - set(shown):
                logging.getLogger(__name__).warning("The reference lacks %s.", missing)


def is_method(member):
    return inspect.isroutine(member) or isinstance(member, property)


def keep_bars(app, kind, name, item, options, lines):
    """In a docstring |x| is an absolute value, which reStructuredText takes for a substitution."""
    lines[:] = [re.sub(r"(``.*?``|>>>.*)|\|", lambda m: m[1] or r"\|", line) for line in lines]


def complete(app, page, source):
    if page == root_doc:
        source[0] += "".join(navigation(source[0]))
    elif page == "docs/api":
        source[0] += "".join(reference())


def link_names(app, tree):
    """Link the public names in a page's prose to the reference. `run` alone may be a command."""
    sure = r"(?:tl\.)?([\w.]+)" if app.env.docname == "docs/api" else r"(?:tl\.([\w.]+)|([A-Z]\w+))"
    for code in list(tree.findall(nodes.literal)):
        found = re.fullmatch(rf"{sure}(?:\(.*\))?", code.astext())
        if found and isinstance(code.parent, nodes.paragraph):
            target = f"tlevy_dask.{found[found.lastindex]}"
            link = pending_xref("", refdomain="py", reftype="obj", reftarget=target)
            code.parent.replace(code, link)
            link += code


def formula(display):
    """Browsers draw MathML themselves, so the site fetches no script."""

    def visit(writer, node):
        markup = convert(node.astext(), display=display)
        writer.body.append(f'<div class="formula">{markup}</div>' if display == "block" else markup)
        raise nodes.SkipNode

    return visit, None


def open_at_the_first_page(app, error):
    if error is None:
        redirect = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">'
        (Path(app.outdir) / "index.html").write_text(redirect, encoding="utf-8")


def setup(app):
    app.add_html_math_renderer("mathml", formula("inline"), formula("block"))
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("source-read", complete)
    app.connect("doctree-read", link_names)
    app.connect("env-check-consistency", check_reference)
    app.connect("build-finished", open_at_the_first_page)
