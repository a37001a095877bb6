// The German of the daemon's sentences with figures.

export const GERMAN_SENTENCES = {
  "Aiming at {aim_c} by {end}, at {price} against a mean of {mean_price}.":
    "Ziel sind {aim_c} bis {end}, zu {price} bei einem Mittel von {mean_price}.",
  "At {rated_kw} it needs until {end}. Set a later departure, or less energy.":
    "Mit {rated_kw} braucht es bis {end}. Stellen Sie eine spätere Abfahrt oder weniger Energie ein.",
  "Bound by {cause} at {limit_a}.": "Maßgeblich ist {cause} mit {limit_a}.",
  "Bound by {cause} at {limit_kw}.": "Maßgeblich ist {cause} mit {limit_kw}.",
  "Bound by {cause} at {limit_kw}; the plan had {planned_kw}.":
    "Maßgeblich ist {cause} mit {limit_kw}; geplant waren {planned_kw}.",
  "Bound by {cause}, at {soc} full.": "Maßgeblich ist {cause}, bei {soc} Ladezustand.",
  "Bring a grid-forming unit or battery back into service.":
    "Nehmen Sie eine netzbildende Anlage wieder in Betrieb.",
  "Bring another unit into service, or lower the reserve.":
    "Nehmen Sie eine weitere Anlage in Betrieb, oder senken Sie die Reserve.",
  "Bring other units back into service, or raise the budget.":
    "Nehmen Sie andere Anlagen wieder in Betrieb, oder erhöhen Sie das Budget.",
  "Charging at {price} for the time after {end}, when a stored kWh is worth {stored_price}.":
    "Lädt zu {price} für die Zeit nach {end}, in der eine gespeicherte kWh {stored_price} wert ist.",
  "Charging at {price} to cover {start} to {end} at {later_price}.":
    "Lädt zu {price}, um {start} bis {end} bei {later_price} zu decken.",
  "Charging at {price} to hold import at {held_kw} between {start} and {end}.":
    "Lädt zu {price}, um den Bezug zwischen {start} und {end} bei {held_kw} zu halten.",
  "Charging at {price}, since {owed_kwh} are due by {departure}.":
    "Lädt zu {price}, da bis {departure} noch {owed_kwh} fehlen.",
  "Check the overrides, the events and the devices that are out of service.":
    "Prüfen Sie Vorgaben, Ereignisse und Geräte, die außer Betrieb sind.",
  "Cutting {flow_kw}, since one more kWh would cost {price}.":
    "Senkt die Last um {flow_kw}, da eine weitere kWh {price} kosten würde.",
  "Discharging at {price} until {end}; a stored kWh is worth {stored_price}.":
    "Entlädt bis {end} bei {price}; eine gespeicherte kWh ist {stored_price} wert.",
  "Discharging at {price}, to refill from {start} at {later_price}.":
    "Entlädt bei {price} und lädt ab {start} zu {later_price} nach.",
  "Discharging to hold import at {held_kw}.": "Entlädt, um den Bezug bei {held_kw} zu halten.",
  "End any override of this load.": "Beenden Sie Vorgaben für diese Last.",
  "End any override of this store, or lower its final level.":
    "Beenden Sie Vorgaben für diesen Speicher, oder senken Sie seinen Endstand.",
  "Evening out today's shifts by {flow_kw} at {price}.":
    "Gleicht die heutigen Verschiebungen mit {flow_kw} zu {price} aus.",
  "Give the cars more time, or lift a limit on their chargers.":
    "Geben Sie den Autos mehr Zeit, oder heben Sie eine Grenze ihrer Ladepunkte auf.",
  "Held by an override until {end}.": "Durch eine Vorgabe bis {end} gehalten.",
  "Its safe value: {cause}, until {end}.": "Sicherer Wert: {cause}, bis {end}.",
  "Its safe value: {cause}.": "Sicherer Wert: {cause}.",
  "Keeping {soc} for {start} to {end} at {later_price}; the price now is {price}.":
    "Hält {soc} für {start} bis {end} bei {later_price}; jetzt liegt der Preis bei {price}.",
  "Keeping {soc} to hold import at {held_kw} between {start} and {end}.":
    "Hält {soc}, um den Bezug zwischen {start} und {end} auf {held_kw} zu begrenzen.",
  "Lower the demand, or raise the cap.": "Senken Sie den Bedarf, oder erhöhen Sie die Obergrenze.",
  "Making {flow_kw} at {price} against {other_price}, as part of a run until {end}.":
    "Erzeugt {flow_kw} zu {price} statt {other_price}, als Teil eines Laufs bis {end}.",
  "Making {flow_kw} at {price} to hold import at {held_kw}.":
    "Erzeugt {flow_kw} zu {price}, um den Bezug bei {held_kw} zu halten.",
  "Making {flow_kw} at {price}, the cheapest way to meet the demand.":
    "Erzeugt {flow_kw} zu {price} und deckt den Bedarf so am günstigsten.",
  "Making {flow_kw} at {price}, which would otherwise cost {other_price}.":
    "Erzeugt {flow_kw} zu {price}, die sonst {other_price} kosten würden.",
  "No shift or cut pays at {price}.": "Bei {price} lohnt sich weder Verschieben noch Absenken.",
  "Off until {start}: at {price} against {other_price}, it would gain too little.":
    "Aus bis {start}: Mit {price} gegenüber {other_price} lohnt der Betrieb zu wenig.",
  "Off: a kWh from it costs {price}, and is worth only {other_price}.":
    "Aus: Die Erzeugung kostet {price} und ist nur {other_price} wert.",
  "Off: at {price} against {other_price}, it would gain too little.": "Aus: Mit {price} gegenüber {other_price} lohnt der Betrieb zu wenig.",
  "Price does not decide: the plan keeps its shortfalls until {end} as small as it can.":
    "Der Preis entscheidet nicht: Der Plan hält die Fehlmengen bis {end} so klein wie möglich.",
  "Resting at {soc}: no price until {end} pays for a cycle.":
    "Ruht bei {soc}: Bis {end} lohnt kein Preis einen Zyklus.",
  "Set by plain rules, since there is no plan.": "Nach einfachen Regeln gesetzt, da es keinen Plan gibt.",
  "Switch off loads that can wait, or bring more supply back into service.":
    "Schalten Sie Lasten ab, die warten können, oder nehmen Sie mehr Erzeugung in Betrieb.",
  "Taking up {flow_kw} at {price}, for use from {start} to {end}.":
    "Nimmt {flow_kw} zu {price} auf, für die Zeit von {start} bis {end}.",
  "The car at {asset} will be {missing_kwh} short at {departure}.":
    "Dem Auto an {asset} werden bei der Abfahrt ({departure}) {missing_kwh} fehlen.",
  "The plan emits {excess_kg} beyond the cap.": "Der Plan liegt {excess_kg} über der Obergrenze für Emissionen.",
  "The plan had {planned_kw}, but this is the cheapest way to meet an error in the forecast.":
    "Geplant waren {planned_kw}, aber so wird ein Prognosefehler am günstigsten ausgeglichen.",
  "The plan has no more charging for it before {departure}.": "Bis {departure} ist kein weiteres Laden geplant.",
  "The plan needs nothing of it until {end}.": "Der Plan braucht die Anlage bis {end} nicht.",
  "Too little power reaches it. Set a later departure, or give other cars less.":
    "Es bekommt zu wenig Leistung. Stellen Sie eine spätere Abfahrt ein, oder geben Sie anderen Autos weniger.",
  "Using {flow_kw} less at {price}, and more from {start} at {later_price}.":
    "Verbraucht {flow_kw} weniger bei {price} und dafür ab {start} mehr bei {later_price}.",
  "Using {flow_kw} more at {price}, and less from {start} at {later_price}.":
    "Verbraucht {flow_kw} mehr bei {price} und dafür ab {start} weniger bei {later_price}.",
  "Waiting at {price}, to charge from {start} at {later_price}.":
    "Wartet bei {price} und lädt ab {start} zu {later_price}.",
  "Waiting at {price}, to charge from {start} at {later_price}; {owed_kwh} are due by {departure}.":
    "Wartet bei {price} und lädt ab {start} zu {later_price}; bis {departure} fehlen noch {owed_kwh}.",
  "Waiting at {price}, to run from {start} at {later_price}.":
    "Wartet bei {price} und läuft ab {start} zu {later_price}.",
  "Widen its window, or start it with an override.":
    "Erweitern Sie das Zeitfenster, oder starten Sie das Gerät mit einer Vorgabe.",
  "Widen the band, or check that the device has the power to hold it.":
    "Erweitern Sie den Bereich, oder prüfen Sie, ob die Leistung des Geräts dafür reicht.",
  "Planned with {flow_kw} until {end}, at {price} against a mean of {mean_price}.":
    "Geplant mit {flow_kw} bis {end}, zu {price} bei einem Mittel von {mean_price}.",
  "{asset} falls short by {missing_kwh}: {cause}.": "Bei {asset} fehlen {missing_kwh}: {cause}.",
  "{cause} for {for_h}.": "{cause}, für {for_h}.",
  "{cause}, after {for_h}.": "{cause}, nach {for_h}.",
  "{cause}, at {now_c}.": "{cause}, bei {now_c}.",
  "{cause}.": "{cause}.",
  "{cause}; its flow is {flow_kw}.": "{cause}; es fließen {flow_kw}.",
  "{cause}; the plan had {planned_kw}.": "{cause}; geplant waren {planned_kw}.",
  "{cause}; {owed_kwh} are due by {departure}.": "{cause}; bis {departure} fehlen noch {owed_kwh}.",
  "{owed_kwh} are due by {departure}. The next plan will take this car in.":
    "Bis {departure} fehlen noch {owed_kwh}. Der nächste Plan nimmt dieses Auto auf.",
};
