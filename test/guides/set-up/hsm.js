import { SOFTHSM_MODULE, SOFTHSM_NEEDS } from '../../helpers/softhsm.js';

export const needs = SOFTHSM_NEEDS;
export const setUp = () => ({ replace: { '/usr/lib/softhsm/libsofthsm2.so': SOFTHSM_MODULE } });
