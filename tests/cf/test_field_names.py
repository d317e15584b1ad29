"""No family's name for a part of its grid may catch another family's field."""

import numpy as np
import pytest
import xarray as xr

from xshapley.cf.description import describe

FIELDS = {
    "CMIP": """tas tasmax ts pr prw prsn psl ps hus huss hur hurs ua va uas vas wap zg ta clt cl
        clw cli clivi clwvi hfls hfss rlut rsut rsds rlds rtmt tauu tauv evspsbl sbl sfcWind zmla
        mrso mrro snw snd snc lai gpp npp nbp ra rh cVeg tran burntFractionAll tos sos zos zostoga
        thetao so uo vo wo mlotst hfds wfo msftmz thkcello masscello volo siconc sithick siarean siu
        sivol o3 co2 od550aer ph no3 dpco2 orog sftlf dgw wtd pfull phalf""",
    "ERA5": """t2m d2m u10 v10 sp msl tp cp lsp sf sd e ro sst skt z t q r u v w d vo pv tcc tcwv
        ssr str tsr ttr slhf sshf blh cape swvl1 stl1 lai_hv fal asn rsn swh mwp pp1d dl zust
        lsm""",
    "CESM": """TS TREFHT PRECC PRECL PS PSL PHIS Z3 OMEGA Q RELHUM CLDTOT FLNT FSNT LHFLX SHFLX TMQ
        PBLH ICEFRAC LANDFRAC TSA TLAI ELAI TLAKE GPP NEE ZWT HK TWS QRUNOFF H2OSOI TEMP SALT SSH
        UVEL VVEL HMXL HBLT PD BSF MOC SHF aice hi hs uvel vvel Tsfc daidtt""",
    "WRF": """T2 Q2 TH2 PSFC U10 V10 U V W T P PB PH PHB MU QVAPOR RAINC RAINNC TSK HGT HFX LH GLW
        SWDOWN OLR PBLH SMOIS TSLB SNOWH UST ZNT XLAND XLAI ALBEDO""",
    "others": """tos_con e3t zos ssh sst sss temp salt mld h eta zeta ubar dz zs pk bk mdt gw pm
        depth height pressure sigma angle aps temp2 aprl tsurf pres_sfc t_2m tot_prec""",
}


@pytest.mark.parametrize("family", FIELDS)
def test_with_no_attributes_to_go_by(family):
    names = FIELDS[family].split()
    time = ("time", [0, 1], {"units": "days since 2001-01-01"})
    field = (("time", "lat", "lon"), np.ones((2, 2, 2)))
    ds = xr.Dataset(dict.fromkeys(names, field), {"time": time, "lat": [0, 9], "lon": [0, 9]})
    assert set(describe(ds).fields) == set(names)


@pytest.mark.parametrize("name", ["HUS", "ZS", "pm", "gw", "pk", "p0", "angle"])
def test_a_standard_name_outweighs_a_name(name):
    ds = xr.Dataset({name: ("lat", [1.0, 2.0])}, {"lat": [0, 9]})
    assert describe(ds).fields == []
    ds[name].attrs["standard_name"] = "specific_humidity"
    assert describe(ds).fields == [name]
