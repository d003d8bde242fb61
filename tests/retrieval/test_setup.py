"""What a set-up derives from the unknowns."""

from dataclasses import replace

import numpy as np

import xnfft
from xnfft._datasets.campaign import read_campaign
from xnfft._retrieval.setup.request import make_request
from xnfft._retrieval.setup.setup import set_up


def test_gradient_predicts_the_samples_of_moved_probes():
    ds = xnfft.load_demo()[0].isel(position=slice(None, None, 20))
    campaign, shift = read_campaign(ds), np.array([2e-5, -1e-5, 3e-5])
    moved = campaign.sampling._replace(positions=campaign.sampling.positions + shift)
    here = set_up(campaign, 0, make_request())
    there = set_up(replace(campaign, sampling=moved), 0, make_request())
    unknowns = np.random.default_rng(0).normal(size=here.block.shape[1]) + 0j
    change = there.block.operator @ unknowns - here.block.operator @ unknowns
    assert np.linalg.norm(shift @ here.gradient(unknowns) - change) < 0.01 * np.linalg.norm(change)
