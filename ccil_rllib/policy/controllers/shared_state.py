from ccil_rllib.play.inspection.shared_state import check_agent as check_agent
