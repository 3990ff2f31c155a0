import { Failure } from '../../base/errors.ts';
import { gemini } from './gemini/vendor.ts';
import type { Model, Vendor } from './model.ts';

/** Gemini takes any name, so it comes last. */
const VENDORS: Vendor[] = [gemini];

export function resolveModel(name: string = 'flash'): Model {
  const model = VENDORS.map((vendor) => vendor.findModel(name)).find(Boolean);
  if (!model) throw new Failure(`There is no model ${name}.`, 'input');
  return model;
}
