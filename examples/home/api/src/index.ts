import { defineService } from 'keelson';

export interface Sensor {
  readonly name: string;
  /** In degrees Celsius. */
  read(): number;
}

export const Sensor = defineService<Sensor>('home.api.Sensor');

export interface Appliance {
  readonly name: string;
  readonly status: string;
}

export const Appliance = defineService<Appliance>('home.api.Appliance');
