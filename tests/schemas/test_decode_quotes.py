import pytest

from xvamon.schemas.codec import MAX_MESSAGE_BYTES, decode, decode_quotes

QUOTE = b'{"type":"quote","ts":"2026-03-02T09:00:00Z","key":"PAR/EUR-ESTR/10Y","value":0.0251}'


def test_plain_quotes_decode_as_they_do_singly():
    raws = [QUOTE, QUOTE.replace(b"10Y", b"5Y").replace(b"00Z", b"01+01:00")]
    assert decode_quotes(raws) == [decode(raw) for raw in raws]


@pytest.mark.parametrize(
    "odd",
    [
        None,
        b"",
        QUOTE[:-1],
        QUOTE + QUOTE,
        QUOTE + b" " * MAX_MESSAGE_BYTES,
        QUOTE.replace(b"0.0251", b"2.51"),
        QUOTE.replace(b"2026", b"9026"),
        QUOTE.replace(b'"type":"quote",', b""),
        QUOTE[:-1] + b',"note":' + b"[" * 70 + b"]" * 70 + b"}",
        b'{"type":"fixing","ts":"2026-03-02T09:00:00Z","index":"EUR-ESTR","date":"2026-01-12","value":0.02}',
    ],
    ids=range(10),
)
def test_anything_else_is_left_to_the_full_decoder(odd):
    assert decode_quotes([QUOTE, odd]) is None
