"""Start with `panel serve app.py`. Panel runs this file once for each visitor."""

from dashboards.page import build_page

build_page().servable(title="Hindcast")
