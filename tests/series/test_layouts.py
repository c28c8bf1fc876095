"""Made-up counts under the headers that publishers use. Every file must give the same series."""

from datetime import date, timedelta
from itertools import accumulate

import pytest

NEW = [12, 30, 21, 45, 38, 64, 41, 77, 59, 48, 83, 52, 66, 35, 47, 29, 36, 18, 25, 11] * 2
TOTALS = list(accumulate(NEW))
FIRST = date(2021, 3, 1)


def fill(header, templates, step):
    """In a template: d and e are a period's first and last day; n and c the new and total counts; m and k others."""
    lines = [header]
    for i, (n, c) in enumerate(zip(NEW, TOTALS, strict=True)):
        d = FIRST + timedelta(step * i)
        e = d + timedelta(step - 1)
        cells = {"d": d, "e": e, "n": n, "c": c, "m": n // 3, "k": sum(x // 3 for x in NEW[: i + 1]), "i": i + 1}
        cells |= {"r": n - n // 3, "s": c - cells["k"], "f": f"{c / 7.3:.2f}", "later": e + timedelta(4)}
        lines += [template.format(**cells) for template in templates]
    return "\n".join(lines)


DAILY = {
    "who": (
        "Date_reported,Country_code,Country,WHO_region,New_cases,Cumulative_cases,New_deaths,Cumulative_deaths",
        ["{d},NA,Namibia,AFRO,{n},{c},{m},{k}", "{d},GH,Ghana,AFRO,{m},{k},0,0", "{d}, ,Other,,0,0,0,0"],
        {"location": "na"},
    ),
    "ecdc": (
        "dateRep,day,month,year,cases,deaths,countriesAndTerritories,geoId,popData2019,continentExp,"
        "Cumulative_number_for_14_days_of_COVID-19_cases_per_100000",
        [
            "{d:%d/%m/%Y,%d,%m,%Y},{n},{m},South_Africa,ZA,58558267,Africa,{f}",
            "{d:%d/%m/%Y,%d,%m,%Y},{m},0,Italy,IT,60359546,Europe,{f}",
        ],
        {"location": "South Africa"},
    ),
    "owid": (
        "iso_code,continent,location,date,total_cases,new_cases,new_cases_smoothed,new_cases_per_million,new_tests",
        ["KEN,Africa,Kenya,{d},{c}.0,{n}.0,{f},{f},{c}", "OWID_AFR,,Africa,{d},{k}.0,{m}.0,{f},{f},"],
        {"location": "KEN"},
    ),
    "owid, a continent's own row": (
        "iso_code,continent,location,date,total_cases,new_cases",
        ["KEN,Africa,Kenya,{d},{k},{m}", "GHA,Africa,Ghana,{d},{k},{m}", "OWID_AFR,,Africa,{d},{c},{n}"],
        {"location": "Africa"},
    ),
    "owid chart": (
        "Entity,Code,Day,Daily new confirmed cases due to COVID-19",
        ["Kenya,KEN,{d},{n}", "World,OWID_WRL,{d},{c}"],
        {"location": "Kenya"},
    ),
    "owid, a column for each country": (
        "date,World,Kenya,New Zealand",
        ["{d},{c},{m},{n}"],
        {"location": "new zealand"},
    ),
    "nyt nation": ("date,cases,deaths", ["{d},{c},{k}"], {}),
    "nyt states": (
        "date,state,fips,cases,deaths",
        ["{d},New York,36,{c},{k}", "{d},Alabama,01,{k},0"],
        {"location": "36"},
    ),
    "nyt counties": (
        "date,county,state,fips,cases,deaths",
        ["{d},King,Washington,53033,{s},0", "{d},Unknown,Washington,,{k},0", "{d},Washington,Oregon,41067,{k},0"],
        {"location": "Washington"},
    ),
    "nyt averages": (
        "date,geoid,state,cases,cases_avg,cases_avg_per_100k,deaths,deaths_avg",
        ["{d},USA-53,Washington,{n},{f},{f},{m},{f}", "{d},USA-17,Illinois,{m},{f},{f},0,0"],
        {"location": "Washington"},
    ),
    "cdc": (
        "submission_date,state,tot_cases,conf_cases,prob_cases,new_case,pnew_case,tot_death,new_death,created_at",
        [
            "{d:%m/%d/%Y},KS,{c},{s},{k},{n},{m},0,0,{later:%m/%d/%Y} 03:22:39 PM",
            "{d:%m/%d/%Y},UT,{k},,,{m},0,0,0,{later:%m/%d/%Y} 12:00:00 AM",
        ],
        {"location": "KS"},
    ),
    "covid tracking": (
        "date,state,positive,probableCases,negative,hospitalizedCurrently,lastUpdateEt,death,positiveIncrease,fips",
        ["{d:%Y%m%d},AK,{c},,{c},{m},{d:%m/%d/%Y} 03:59,{k},{n},02", "{d:%Y%m%d},AL,{k},,{c},1,,0,{m},01"],
        {"location": "AK"},
    ),
    "uk dashboard": (
        "areaCode,areaName,areaType,date,newCasesBySpecimenDate,cumCasesBySpecimenDate",
        ["E92000001,England,nation,{d},{n},{c}", "W92000004,Wales,nation,{d},{m},{k}"],
        {"location": "England"},
    ),
    "uk dashboard, totals": ("areaName,date,cumCasesByPublishDate", ["England,{d},{c}"], {}),
    "uk 2020": (
        "Area name,Area code,Area type,Specimen date,Daily lab-confirmed cases,Previously reported daily cases,"
        "Change in daily cases,Cumulative lab-confirmed cases,Cumulative lab-confirmed cases rate",
        ["England,E92000001,Nation,{d},{n},{r},{m},{c},{f}", "London,E12000007,Region,{d},{m},{m},0,{k},{f}"],
        {"location": "England"},
    ),
    "ukhsa": (
        "theme,sub_theme,topic,geography_type,geography,geography_code,metric,metric_group,sex,age,stratum,year,"
        "month,epiweek,date,metric_value,in_reporting_delay_period",
        [
            "infectious_disease,respiratory,COVID-19,Nation,England,E92000001,COVID-19_cases_casesByDay,cases,all,all,"
            "default,{d:%Y,%m,%V},{d},{n}.0000,False"
        ],
        {},
    ),
    "scotland": (
        "Date,HB,HBName,DailyPositive,CumulativePositive,CrudeRatePositive,DailyDeaths,PositiveTests",
        ["{d:%Y%m%d},S92000003,Scotland,{n},{c},{f},0,{c}", "{d:%Y%m%d},S08000029,NHS Fife,{m},{k},{f},0,{k}"],
        {"location": "Scotland"},
    ),
    "rki states": (
        "Meldedatum,Bundesland_id,Altersgruppe,Bevoelkerung,Faelle_gesamt,Faelle_neu,Faelle_7-Tage,Inzidenz_7-Tage",
        [
            "{d},01,00+,2910875,{c},{n},{c},{f}",
            "{d},01,00-04,127000,{k},{m},{k},{f}",
            "{d},02,00+,1852478,{k},{m},{k},{f}",
        ],
        {"location": "1", "where": {"Altersgruppe": "00+"}},
    ),
    "rki report": (
        "Fallzahlen;;;\nBerichtsdatum;Anzahl COVID-19-Fälle;Differenz Vortag Fälle;Todesfälle",
        ["{d:%d.%m.%Y};{c};{n};{k}"],
        {},
    ),
    "austria": (
        "Time;Bundesland;BundeslandID;AnzEinwohner;AnzahlFaelle;AnzahlFaelleSum;AnzahlFaelle7Tage;"
        "SiebenTageInzidenzFaelle;AnzahlTotTaeglich;AnzahlTotSum",
        [
            "{d:%d.%m.%Y} 00:00:00;Wien;9;1920949;{n};{c};{c};0,5;0;0",
            "{d:%d.%m.%Y} 00:00:00;Tirol;7;760105;{m};{k};{k};0,25;0;0",
        ],
        {"location": "Wien"},
    ),
    "switzerland": (
        "geoRegion,datum,entries,sumTotal,mean7d,pop,version",
        ["CH,{d},{n},{c},{f},8670300,2021-09-01_06-00-00", "ZH,{d},{m},{k},{f},1553423,2021-09-01_06-00-00"],
        {"location": "CH", "column": "entries"},
    ),
    "italy regions": (
        "data,stato,codice_regione,denominazione_regione,lat,long,totale_positivi,variazione_totale_positivi,"
        "nuovi_positivi,deceduti,totale_casi,casi_testati,note",
        [
            "{d}T17:00:00,ITA,03,Lombardia,45.46,9.19,{s},{r},{n},{k},{c},{c},",
            '{d}T17:00:00,ITA,02,Valle d\'Aosta,45.73,7.32,{k},{m},{m},0,{k},{k},"one,\ntwo"',
        ],
        {"location": "lombardia"},
    ),
    "belgium": (
        "DATE,PROVINCE,REGION,AGEGROUP,SEX,CASES",
        ["{d},Namur,Wallonia,10-19,F,{m}", "{d},Namur,Wallonia,20-29,M,{r}", "{d},Limburg,Flanders,10-19,F,{m}"],
        {"location": "Namur", "where": {"AGEGROUP": "*", "SEX": "*"}},
    ),
    "netherlands": (
        "Version;Date_of_report;Date_of_publication;Municipality_code;Municipality_name;Province;Total_reported;Deceased",
        [
            "5;2021-09-01 10:00:00;{d};GM0014;Haren;Groningen;{m};0",
            "5;2021-09-01 10:00:00;{d};GM0037;Stadskanaal;Groningen;{r};0",
            "5;2021-09-01 10:00:00;{d};GM0080;Leeuwarden;Fryslân;{r};0",
        ],
        {"location": "Groningen"},
    ),
    "brazil": (
        "regiao;estado;municipio;coduf;codmun;data;semanaEpi;populacaoTCU2019;casosAcumulado;casosNovos;obitosNovos",
        [
            "Brasil;;;76;;{d};{d:%V};210147125;{c};{c};0",
            "Norte;RO;;11;;{d};{d:%V};1777225;{c};{n};0",
            "Norte;RO;Cacoal;11;110004;{d};{d:%V};85359;{k};{m};0",
        ],
        {"location": "RO"},
    ),
    "canada": (
        "pruid,prname,prnameFR,date,numconf,numprob,numdeaths,numtotal,numtoday,ratetotal",
        ["35,Ontario,Ontario,{d:%d-%m-%Y},{c},0,{k},{c},{n},{f}", "24,Quebec,Québec,{d:%d-%m-%Y},{k},0,0,{k},{m},{f}"],
        {"location": "Ontario"},
    ),
    "south africa": (
        "date,YYYYMMDD,EC,GP,UNKNOWN,total,source",
        ["{d:%d-%m-%Y},{d:%Y%m%d},{k},{s},0,{c},https://example.org/{i}"],
        {"column": "total"},
    ),
    "india": (
        "Date,Date_YMD,Daily Confirmed,Total Confirmed,Daily Recovered,Daily Deceased",
        ["{d:%d %B %Y},{d},{n},{c},{m},0"],
        {},
    ),
    "india states": (
        "Date,Status,TT,AP,KL",
        ["{d:%d-%b-%y},Confirmed,{c},{m},{n}", "{d:%d-%b-%y},Recovered,{m},0,{m}", "{d:%d-%b-%y},Deceased,0,0,0"],
        {"location": "KL"},
    ),
    "japan": ("Date,ALL,Hokkaido,Tokyo", ["{d.year}/{d.month}/{d.day},{c},{m},{n}"], {"location": "Tokyo"}),
    "malaysia": (
        "date,state,cases_new,cases_import,cases_recovered,cases_active,cases_0_4",
        ["{d},Johor,{n},{m},{m},{s},{m}", "{d},Kedah,{m},0,0,{k},0"],
        {"location": "Johor"},
    ),
    "google": (
        "date,location_key,new_confirmed,new_deceased,cumulative_confirmed",
        ["{d},US,{n},0,{c}", "{d},US_CA,{m},0,{k}"],
        {"location": "US"},
    ),
    "oxford tracker": (
        "CountryName,CountryCode,RegionName,RegionCode,Jurisdiction,Date,C1_School closing,ConfirmedCases",
        [
            "Brazil,BRA,,,NAT_TOTAL,{d:%Y%m%d},3.00,{c}",
            "Brazil,BRA,Acre,BR_AC,STATE_TOTAL,{d:%Y%m%d},2.00,{k}",
            "Aruba,ABW,,,NAT_TOTAL,{d:%Y%m%d},0.00,{k}",
        ],
        {"location": "BRA"},
    ),
    "forecast hub": (
        "location,location_name,date,value",
        ["AT,Austria,{d},{n}", "BE,Belgium,{d},{m}"],
        {"location": "Austria"},
    ),
    "a row for each measure": (
        "date,province,country,lat,long,type,cases",
        ["{d},,Kenya,0.02,37.9,confirmed,{n}", "{d},,Kenya,0.02,37.9,death,{m}"],
        {},
    ),
    "hashtags": ("Country,Date,Value\n#country+name,#date,#affected+infected", ["Ghana,{d},{c}"], {}),
    "pandas index": (",date,cases", ["{i},{d},{n}"], {}),
    "r row numbers": ('"date","cases"', ['"{i}",{d},{n}'], {}),
    "date in three columns": ("Año;Mes;Día;Casos nuevos", ["{d:%Y;%m;%d};{n}"], {}),
    "two rows of header": (
        "Ministry of Health,,,,\n,,,,\nDate,Cases,,Deaths,\n,New,Cumulative,New,Cumulative",
        ["{d:%d %b %Y},{n},{c},{m},{k}"],
        {},
    ),
    "situation report": (
        "S/N,Date of report,No. of suspected cases,No. of confirmed cases,No. of deaths,CFR (%),Remarks",
        ["{i},{d:%d/%m/%y},{c},{n},{m},2.5%,"],
        {},
    ),
    "no header": ("", ["{d},{n}"], {}),
}
WEEKLY = {
    "who": ("Date_reported,Country,New_cases,Cumulative_cases", ["{e},Ghana,{n},{c}"], {}),
    "ecdc 2021": (
        "country,country_code,continent,population,indicator,weekly_count,year_week,rate_14_day,cumulative_count,source",
        [
            "Austria,AUT,Europe,8901064,cases,{n},{d:%G-%V},{f},{c},TESSy COVID-19",
            "Austria,AUT,Europe,8901064,deaths,{m},{d:%G-%V},{f},{k},TESSy COVID-19",
        ],
        {},
    ),
    "ecdc testing": (
        "country,country_code,year_week,level,region,region_name,new_cases,tests_done,population,positivity_rate",
        [
            "Austria,AT,{d:%G-W%V},national,AT,Austria,{n},{c},8901064,{f}",
            "Austria,AT,{d:%G-W%V},subnational,AT11,Burgenland,{m},{k},294436,{f}",
            "Austria,AT,{d:%G-W%V},subnational,AT13,Wien,{r},{s},1911191,{f}",
        ],
        {"location": "Austria"},
    ),
    "ecdc atlas": (
        "HealthTopic,Population,Indicator,Unit,Time,RegionCode,RegionName,NumValue,TxtValue",
        [
            "Measles,All cases,Reported cases,N,{d:%G-W%V},AT,Austria,{n}.000000000,",
            "Measles,All cases,Notification rate,N/1000000,{d:%G-W%V},AT,Austria,{f},",
        ],
        {},
    ),
    "flunet": (
        "WHOREGION,COUNTRY_CODE,COUNTRY_AREA_TERRITORY,ISO_WEEKSTARTDATE,ISO_YEAR,ISO_WEEK,MMWR_WEEKSTARTDATE,"
        "SPEC_PROCESSED_NB,INF_ALL",
        ["AFR,KEN,Kenya,{d},{d:%G,%V},{d},{c},{n}", "AFR,GHA,Ghana,{d},{d:%G,%V},{d},{k},{m}"],
        {"location": "Kenya", "column": "INF_ALL"},
    ),
    "ilinet": (
        "PERCENTAGE OF VISITS FOR INFLUENZA-LIKE-ILLNESS\n"
        "REGION TYPE,REGION,YEAR,WEEK,% WEIGHTED ILI,AGE 25-49,ILITOTAL",
        ["National,X,{d:%G,%V},{f},X,{n}"],
        {"column": "ILITOTAL"},
    ),
    "cdc": (
        "date_updated,state,start_date,end_date,tot_cases,new_cases,new_historic_cases",
        ["{later:%m/%d/%Y},AK,{d:%m/%d/%Y},{e:%m/%d/%Y},{c},{n},0"],
        {},
    ),
    "rki": (
        "Meldewoche\tRegion\tRegion_Id\tAltersgruppe\tFallzahl\tInzidenz",
        ["{d:%G-W%V}\tBayern\t09\t00+\t{n}\t{f}", "{d:%G-W%V}\tDeutschland\t00\t00+\t{c}\t{f}"],
        {"location": "Bayern"},
    ),
    "rki, year and week": ("Meldejahr;MW;Fälle gesamt;Mittelwert Alter", ["{d:%G;%V};{n};43"], {}),
    "sentinelles": (
        "week,indicator,inc,inc_low,inc_up,inc100,geo_insee,geo_name",
        ["{d:%G%V},3,{n},{r},{c},{m},FR,France"],
        {},
    ),
    "opendengue": (
        "adm_0_name,adm_1_name,ISO_A0,calendar_start_date,calendar_end_date,Year,dengue_total,T_res",
        ["PERU,NA,PER,{d},{e},2021,{n},Week"],
        {"column": "dengue_total"},
    ),
    "singapore": (
        "epi_week,disease,no._of_cases",
        ["{d:%G-W%V},Dengue Fever,{n}", "{d:%G-W%V},Measles,{m}"],
        {"where": {"disease": "dengue fever"}},
    ),
    "dhis2": (
        "periodid,periodname,organisationunitname,Cholera cases",
        ["{d:%GW%V},W{d:%V} {d:%G},Bo,{n}", "{d:%GW%V},W{d:%V} {d:%G},Kono,{m}"],
        {"location": "Bo"},
    ),
    "dhis2 period names": ("Period,Cholera cases", ["Week {d:%V} {d} - {e},{n}"], {}),
    "week commencing": ("W/C,Cases", ["{d:%d-%b-%y},{n}"], {}),
    "week ending": ("Week ending,Cases", ['"{e:%B %d, %Y}",{n}'], {}),
    "range": ("Period,Cases", ["{d:%d/%m/%Y} - {e:%d/%m/%Y},{n}"], {}),
}


def expected(step):
    starts = [FIRST + timedelta(step * i) for i in range(len(NEW))]
    return [f"{day},{day + timedelta(step - 1)},{n}" for day, n in zip(starts, NEW, strict=True)]


@pytest.mark.parametrize("name", DAILY)
def test_daily_files(read, rows, name):
    header, templates, options = DAILY[name]
    assert rows(read(fill(header, templates, 1), **options)) == expected(1)


@pytest.mark.parametrize("name", WEEKLY)
def test_weekly_files(read, rows, name):
    header, templates, options = WEEKLY[name]
    assert rows(read(fill(header, templates, 7), **options)) == expected(7)


def across(labels, *places, form="{0.month}/{0.day}/{0:%y}", step=1):
    days = [form.format(FIRST + timedelta(step * i)) for i in range(len(NEW))]
    return "\n".join(",".join(map(str, [name, *cells])) for name, cells in [(labels, days), *places])


def test_a_column_for_each_date(read, rows):
    thirds = [c // 3 for c in TOTALS]
    rest = [c - c // 3 for c in TOTALS]
    text = across(
        "Province/State,Country/Region,Lat,Long",
        ("Reunion,France,-21.1,55.5", thirds),
        (",France,46.2,2.2", TOTALS),
        (',"Korea, South",35.9,127.7', TOTALS),
        ("Victoria,Australia,-37.8,144.9", thirds),
        ("Tasmania,Australia,-42.8,147.3", rest),
    )
    for location in "France", "korea, south", "AUSTRALIA":
        assert rows(read(text, location=location)) == expected(1)
    assert read(text, location="Reunion").total.tolist() == thirds


def test_counties_across_are_added_up_to_their_state(read, rows):
    text = across(
        "UID,iso2,iso3,code3,FIPS,Admin2,Province_State,Country_Region,Lat,Long_,Combined_Key",
        ('84001001,US,USA,840,1001.0,Autauga,Alabama,US,32.5,-86.6,"Autauga, Alabama, US"', [c // 3 for c in TOTALS]),
        (
            '84001003,US,USA,840,1003.0,Baldwin,Alabama,US,30.7,-87.7,"Baldwin, Alabama, US"',
            [c - c // 3 for c in TOTALS],
        ),
        ('84053033,US,USA,840,53033.0,King,Washington,US,47.4,-121.8,"King, Washington, US"', TOTALS),
        ('316,GU,GUM,316,66.0,,Guam,US,13.4,144.7,"Guam, US"', TOTALS),
    )
    for location in "Alabama", "King", "53033", "Guam", "King, Washington, US":
        assert rows(read(text, location=location)) == expected(1)
    assert read(text, location="US").value.tolist() == [3 * n for n in NEW]


def test_a_column_for_each_week(read, rows):
    text = across("District", ("Bo", NEW), ("Kono", TOTALS), form="{0:%G-W%V}", step=7)
    assert rows(read(text, location="Bo")) == expected(7)
