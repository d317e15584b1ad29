from xshapley.fields.exact import attribute, dividends
from xshapley import datasets
