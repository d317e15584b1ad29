from xshapley.fields.exact import attribute, dividends
