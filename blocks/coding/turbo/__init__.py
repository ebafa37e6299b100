"""The turbo code of LTE, from 3GPP TS 36.212."""
