"""Describing labelled regions."""
