"""System models: conversion, interconnection, discretisation, simulation and analysis."""
