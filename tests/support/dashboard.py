"""The dashboard without a browser."""

import html
import re


def submit(api, path, page="/", **fields):
    token = re.search(r'"X-Form-Token": "(\w+)"', api.get(page).text)[1]
    return api.post(path, data={"token": token} | fields)


def text_of(response):
    """What a page says, without its markup and with single spaces."""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", response.text)).split())
