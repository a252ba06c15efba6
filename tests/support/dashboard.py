"""The dashboard without a browser."""

import re


def submit(api, path, page="/", **fields):
    token = re.search(r'"X-Form-Token": "(\w+)"', api.get(page).text)[1]
    return api.post(path, data={"token": token} | fields)
